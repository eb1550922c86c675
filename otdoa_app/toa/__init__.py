"""Estimators: snapshots of a channel in, its first path and an uncertainty out."""
