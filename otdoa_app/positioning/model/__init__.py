"""The measurement model: arrivals and their rows go in, and a likelihood of any point comes out.

An arrival time is the range, plus the cell's offset, the receiver's clock, an excess path and noise
(`excess_path`). A level is path loss, antenna pattern and shadowing (`levels`). The entry point is
`epoch.EpochModel`.
"""
