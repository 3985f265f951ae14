"""The test of whether effects differ with the covariates: see docs/models/structure.md."""
