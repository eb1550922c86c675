"""From arrival times, levels and a cell list or survey to a position. It knows no samples.

`locate.locate` gives one fix, through the stages `association`, `model`, `solver` and `integrity`.
`tracking`, `calibration` and `survey` use the same measurement model with other unknowns. A *site*
is one mast with all of its sectors. A *pseudorange* is an arrival time as a length, which still
holds the receiver's clock.
"""
