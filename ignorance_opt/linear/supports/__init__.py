"""The exact search for the best terms of one set of types: see docs/models/many-terms.md.

A *support* is a set of `max_terms` terms. A node has terms that its supports must use, which are *fixed*, and *free*
ones from which they take the rest. Its *centre* is the fit on the fixed terms. Moving from there by d lowers the error
by the *gain* 2 cross . d - d'Gd, where G is the Gram matrix and `cross` has the terms' products with the residuals.
"""
