"""Journeys with GNSS positions in, a model of the network out; and fixes against it."""
