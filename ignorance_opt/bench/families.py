"""Seeded instances for every model class, in graded sizes. Each class declares its own."""

from ignorance_opt.core.problem import MODEL_CLASSES

GRADES = ("tiny", "small", "medium", "large")
FAMILIES = {name: family for known in MODEL_CLASSES.values() for name, family in known.search_part.families.items()}
