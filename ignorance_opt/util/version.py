"""The library's version."""

VERSION = "0.4.0"
