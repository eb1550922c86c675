"""Radios behind one small protocol, and the recorder that turns their samples into files."""
