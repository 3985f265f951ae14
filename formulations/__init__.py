"""Declarative Pyomo models, one file each. `registry` lists them without importing Pyomo."""
