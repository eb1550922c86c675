"""From files to results: the receiver and the solver, joined and run in batches."""
