"""Captures, foreign recordings and cell lists."""
