"""The estimators' names, for a command line that must not import numpy."""

ESTIMATORS = ("bayes", "continuous", "sage", "peak", "threshold")
DEFAULT_ESTIMATOR = "bayes"
