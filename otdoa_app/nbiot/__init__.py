"""The NB-IoT FDD downlink as pure functions. Clauses are those of 3GPP TS 36.211 unless named."""
