"""Reading covariates: from the cells of a table to a matrix of features, and to standardised columns."""
