"""Stage 7, measurement. In: the fitted cells of a segment. Out: their arrival times and levels.

The entry point is `arrivals.reception`. `combine.py` then joins the segments of one capture.
"""
