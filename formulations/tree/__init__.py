"""Tree formulations."""
