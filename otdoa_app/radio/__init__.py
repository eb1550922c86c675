"""Radios behind one small protocol, and the recorder that turns their samples into files.

In goes a `--device` and a `protocol.Request`; `devices.open_radio` makes a `protocol.Radio` of
them. The entry point is `recorder.Recorder`, which gives `assembly.Recording`s at 1.92 MS/s with
the carrier at 0 Hz, for `store.Store` to write. `stepper.Stepper` drives a radio for a sweep.
"""
