"""Stage 2: samples in, a `Lock` out, which holds their CFO, frame timing and clock rate.

The carrier frequency offset (CFO) is where the carrier lies in the samples. It is estimated in
three steps, all from NPSS, which every cell sends once in each frame:

1. `npss_search` tries every 875 Hz and every lag. `screening` drops most of its false peaks.
2. `npss_tracking.track`, the entry point, follows one peak through the samples. The drift of its
   timing is the clock rate, and `cfo` refines its frequency to 10 Hz.
3. `oscillator` takes out a CFO that changes, as that of a radio that is warming up does.

The last hertz come from each cell's NRS, in the next stages. `lost_samples` finds steps in the
timing.
"""
