"""Solving a model file with a solver's own reader."""


def optimum_of(solver, path):
    if solver == "highs":
        import highspy

        highspy.Highs.resetGlobalScheduler(True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        highs.run()
        return highs.getInfo().objective_function_value
    if solver == "scip":
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput()
        model.readProblem(str(path))
        model.setParams({"nlp/disable": True, "limits/gap": 1e-5, "separating/aggregation/freq": -1})
        model.optimize()
        return model.getObjVal()
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 1e-6}) as env, gurobipy.read(str(path), env) as model:
        model.optimize()
        return model.ObjVal
