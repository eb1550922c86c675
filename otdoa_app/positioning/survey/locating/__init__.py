"""Epochs and a radio map in, fixes out. The entry point is `fixes.locate_in_survey`."""
