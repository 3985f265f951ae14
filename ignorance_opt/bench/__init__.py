"""Benchmark suites: grids of instances, formulations, solvers, warm starts and seeds."""
