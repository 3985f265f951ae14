"""Methods that need no MIP solver: greedy, exact and smooth. Nothing here imports Pyomo."""
