"""One layer over HiGHS, SCIP and Gurobi. It knows Pyomo models and nothing of trees or effects."""
