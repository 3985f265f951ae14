"""What the searches of several model classes share. Nothing here imports Pyomo."""
