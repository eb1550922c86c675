"""Resource grids to the waveform that arrives, for any real delay.

Each subcarrier of each symbol is a pulse whose spectrum is known exactly. So the transmit filter
and a delay are products in frequency, and symbols run into each other as they do on the air.
"""

from functools import cache

import numpy as np
from scipy import fft, special

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.nbiot import grid

#: The lowest rate that holds the filtered signal and has whole samples in a slot.
RATE_HZ = 480e3
_SLOT_SYMBOLS = 7
_SLOT_SAMPLES = 240
#: The filter rings for this long before and after a symbol, down to -80 dB.
_TAIL_SAMPLES = 16
#: A symbol, both tails, and paths up to 7 us late.
_PULSE_SAMPLES = 72
#: How much of the buffer must lie before the first subframe, and after the last.
MARGIN_S = (_SLOT_SAMPLES + _PULSE_SAMPLES) / RATE_HZ
#: The filter is flat over the 12 subcarriers, 6 dB down here, and gone by 220 kHz.
_CUTOFF_HZ = 150e3
_EDGE_HZ = 22e3

_FREQS_HZ = np.fft.fftfreq(_PULSE_SAMPLES, 1 / RATE_HZ)
_USEFUL_S = grid.USEFUL_START_SAMPLES / grid.SAMPLE_RATE_HZ
_PREFIX_S = grid.PREFIX_SAMPLES / grid.SAMPLE_RATE_HZ
#: The middle of each symbol, from the start of its subframe.
SYMBOL_TIMES_S = _USEFUL_S + (1 / grid.SUBCARRIER_SPACING_HZ - _PREFIX_S) / 2
#: Where each symbol's pulse starts, from the start of its slot.
_PULSE_STARTS = ((_USEFUL_S - _PREFIX_S)[:_SLOT_SYMBOLS] * RATE_HZ).astype(int) - _TAIL_SAMPLES


def add_arrival(buffer: Complexes, elements: Complexes, start_s: float, delays_s: Floats) -> None:
    """Add subframes that begin `start_s` into `buffer`, whose rate is `RATE_HZ`.

    `elements` (subframes, 14, taps, 12) holds what arrives by each tap, `delays_s` later still.
    """
    whole, fraction = divmod(start_s * RATE_HZ, 1)
    shifts = np.exp(-2j * np.pi * np.outer(delays_s + fraction / RATE_HZ, _FREQS_HZ))
    pulses = fft.ifft(_pulse_spectra()[:, None] * shifts[:, None].astype(np.complex64))
    slots = elements.reshape(2 * len(elements), _SLOT_SYMBOLS, -1)
    for symbol, first in enumerate(int(whole) + _PULSE_STARTS):
        rows = buffer[first : first + len(slots) * _SLOT_SAMPLES].reshape(len(slots), -1)
        rows[:, :_PULSE_SAMPLES] += slots[:, symbol] @ pulses[symbol].reshape(-1, _PULSE_SAMPLES)


@cache
def _pulse_spectra() -> Complexes:
    """The filtered spectrum of a slot's symbols and subcarriers, shape (7, 12, frequencies).

    A subcarrier at f_k that lasts T has the spectrum T sinc((f - f_k) T), times the phase of its
    place in time. The transmit filter's response is erfc((|f| - cutoff) / edge) / 2.
    """
    useful_s, prefix_s, middle_s = (
        times[:_SLOT_SYMBOLS, None, None] for times in (_USEFUL_S, _PREFIX_S, SYMBOL_TIMES_S)
    )
    length_s = prefix_s + 1 / grid.SUBCARRIER_SPACING_HZ
    subcarriers_hz = grid.SUBCARRIER_SPACING_HZ * grid.SUBCARRIER_OFFSETS[:, None]
    origin_s = _PULSE_STARTS[:, None, None] / RATE_HZ
    turns = subcarriers_hz * (middle_s - useful_s) - _FREQS_HZ * (middle_s - origin_s)
    shape = RATE_HZ * length_s * np.sinc((_FREQS_HZ - subcarriers_hz) * length_s)
    response = special.erfc((np.abs(_FREQS_HZ) - _CUTOFF_HZ) / _EDGE_HZ) / 2
    spectra: Complexes = (shape * response * np.exp(2j * np.pi * turns)).astype(np.complex64)
    return spectra
