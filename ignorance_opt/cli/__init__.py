"""The ignorance-opt command."""
