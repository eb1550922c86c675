"""A recording's file in, a `Capture` out, and back.

The entry point is `reader.open_capture`. Each format's module reads a header into a
`samples.Recording`, whose samples are then read in blocks.
"""
