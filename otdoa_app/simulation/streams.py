"""Random numbers by purpose, so that changing one setting leaves the other draws alone."""

import zlib

import numpy as np


def stream(purpose: str, *key: int) -> np.random.Generator:
    """The same generator for the same purpose and key, and an independent one for any other."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), len(key), *key])
