"""Evidence, costs, problems, rules, the loss and results. Importing any of it needs NumPy alone."""
