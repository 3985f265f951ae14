"""The library's version."""

import time

VERSION = "0.3.0"
IMPORTED_AT = time.time()
"""A source file that has changed since then may not be the one that this process runs."""
