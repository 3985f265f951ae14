"""The solvers that are reached through Pyomo's own interfaces, as `solver="pyomo:NAME"`."""
