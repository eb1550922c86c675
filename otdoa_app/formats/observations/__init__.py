"""An observation table or a drive log in, an `ObservationTable` of epochs out.

The entry point is `reader.read_observations`.
"""
