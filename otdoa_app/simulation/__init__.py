"""Synthetic networks: a scenario and a seed go in, and a capture with its truth comes out.

Start at `simulate.simulate`. It goes through these steps:

1. `scenario` reads a TOML file into the records of `settings`, with the checks of `values`.
2. `network` draws the masts, their cells and their clocks.
3. `route` places the receiver, and `links` gives each mast's delay, level and channel there. The
   channel is one of 3GPP's profiles (`fading`), or was ray-traced (`city`).
4. `downlink` fills each cell's resource grid, and `waveform` turns it into samples.
5. `recording` adds the radio: its clock, tuner, noise, gain and converter.
"""
