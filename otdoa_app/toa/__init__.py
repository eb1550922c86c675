"""Estimators: looks at a channel in, its first path and an uncertainty out."""
