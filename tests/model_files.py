"""Solving a model file with a solver's own reader."""

import os
import subprocess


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


def write_solution(writer, model_path, path):
    """Solve a model file with a solver's own reader, and let that solver write its solution."""
    solver, _, style = writer.partition(" ")
    model_path, path = str(model_path), str(path)
    if solver == "highs":
        import highspy

        highspy.Highs.resetGlobalScheduler(True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(model_path)
        highs.run()
        highs.writeSolution(path, {"": 0, "pretty": 1, "sparse": 4}[style])
    elif solver == "scip":
        import pyscipopt

        model = pyscipopt.Model()
        model.hideOutput()
        model.readProblem(model_path)
        tight = {"nlp/disable": True, "numerics/feastol": 1e-8, "separating/aggregation/freq": -1}
        model.setParams({} if style == "default" else tight)
        model.optimize()
        model.writeBestSol(path)
    elif solver == "gurobi":
        import gurobipy

        settings = {"OutputFlag": 0, "IntFeasTol": 1e-8, "JSONSolDetail": 1}
        with gurobipy.Env(params=settings) as env, gurobipy.read(model_path, env) as model:
            model.optimize()
            model.write(f"{path}.{style or 'sol'}")
        os.rename(f"{path}.{style or 'sol'}", path)
    elif solver == "cplex":
        import cplex

        with cplex.Cplex() as model:
            for stream in ("log", "results", "warning"):
                getattr(model, f"set_{stream}_stream")(None)
            model.read(model_path)
            model.solve()
            model.solution.write(path)
    else:
        printing = ["-printingOptions", style] if style else []
        subprocess.run(["cbc", model_path, *printing, "-solve", "-solution", path], check=True, capture_output=True)
