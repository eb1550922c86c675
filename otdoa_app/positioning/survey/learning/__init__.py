"""Epochs with GNSS positions in, masts and a radio map out. The entry point is `learn.learn`."""
