"""Synthetic networks and the captures that a receiver would make of them."""
