"""Stage 3: a capture in, segments out, each locked to the strongest cell of one carrier.

The entry point is `acquisition`, which finds the carriers: it searches for NPSS, and `candidates`
tests the peaks, with `identify` naming the cell behind each. `segments` then cuts a carrier where
samples were lost and locks on to each part. `diagnosis` tells why a capture has no carrier.
"""
