"""The solver: pseudoranges and their model go in, and positions with their uncertainty come out.

The entry point is `posterior.integrate`. It starts from the fits of `least_squares.solve`, which
are themselves the posterior in open country.
"""
