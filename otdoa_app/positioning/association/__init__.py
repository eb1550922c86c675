"""Association: heard PCIs go in, and the rows of the cell list that they may be come out.

The entry point is `matching.associate`, or `matching.alternatives` for every likely choice.
"""
