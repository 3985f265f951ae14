"""Lower bounds on a whole class of rules, from the data alone. docs/models/certificates.md is the guide to them.

Only the standard library, NumPy and the rest of the checker are imported. Two facts about doubles are relied on. Whole
numbers add exactly, in any order, while their magnitudes sum to less than 2^53. Any other operation errs by at most
2^-53 of its result, and wherever that happens the result is then moved the safe way by more than it can have erred.
"""
