"""The public collection of named instances, with their best known rules and bounds."""
