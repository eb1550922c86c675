"""A survey is a model of one area's network, learnt from journeys with GNSS positions.

`learning` makes it, `store` keeps it in a file, and `locating` finds later journeys in it.
"""
