"""Tree search on a grid of candidate splits."""
