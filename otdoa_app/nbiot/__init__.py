"""The NB-IoT FDD downlink as pure functions. Clauses are those of 3GPP TS 36.211 unless named.

The simulator sends with these functions and the receiver matches against them, so a mistake here
would cancel out. Their tests therefore use recordings and vectors from other transmitters.

- `grid` is the resource grid, and `bands` the channel numbers.
- `sync` (NPSS, NSSS), `nrs` and `nprs` are the known signals, and `gold` is the sequence in them.
- `npbch` carries `mib`, and `npdsch` carries `sib1`. Both use `coding` and `diversity`.
- `schedule` tells which subframes hold which of them.
"""
