"""Pictures, drawn with matplotlib. Each takes axes to draw on, or makes its own, and returns them."""
