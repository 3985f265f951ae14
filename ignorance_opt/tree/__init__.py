"""Trees whose leaves predict or abstain. `model_class.py` tells the rest of the library about them."""
