"""Stage 4, interference cancellation. In: a grid that is locked to the strongest cell. Out: every
cell that NRS and NSSS show, each with its channel estimated while the others are cancelled.

The entry point is `always_on.find_cells`. To see how one cell is cancelled from another, read
`port_signal.py`. `carrier_model.py` holds the cells, and `detection.py` judges them.
"""
