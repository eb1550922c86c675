"""A table's rows in, their places in WGS 84 degrees out.

The entry point is `places.read_places`.
"""
