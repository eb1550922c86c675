"""Stage 1: a capture in, one carrier's clean samples at 1.92 MS/s out.

The entry point is `baseband.baseband`, which mixes, resamples, and takes out the DC spike, tones
and strong adjacent channels. The cell search, which tries many frequencies, takes its channels from
`channeliser` instead. `clipping` and `spectrum` describe the capture as the radio delivered it.
"""
