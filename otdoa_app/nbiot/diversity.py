"""Transmit diversity over two antenna ports: Alamouti's code on pairs of elements (6.3.4.3)."""

import numpy as np

from otdoa_app.arrays import Complexes


def precode(symbols: Complexes, ports: int) -> Complexes:
    """What each port sends, shape (ports, subframes, elements). The ports share unit power.

    With two ports, successive symbols a, b leave port 0 as they are, and port 1 as -b*, a*.
    """
    if ports == 1:
        return symbols[None]
    second = np.empty_like(symbols)
    second[:, 0::2] = -symbols[:, 1::2].conj()
    second[:, 1::2] = symbols[:, 0::2].conj()
    sent: Complexes = np.array([symbols, second], np.complex64) * np.float32(0.5**0.5)
    return sent


def combine(received: Complexes, channel: Complexes) -> Complexes:
    """The matched filter of `precode`, shape (subframes, elements), like `received`.

    `channel` has the shape (ports, subframes, elements). For a pair r0, r1 with the ports' channels
    h and g, the estimates are a = h0* r0 + g1 r1* and b = h1* r1 - g0 r0*.
    """
    symbols: Complexes = received * channel[0].conj()
    if len(channel) == 2:
        crossed = received.conj() * channel[1]
        symbols[:, 0::2] += crossed[:, 1::2]
        symbols[:, 1::2] -= crossed[:, 0::2]
    return symbols
