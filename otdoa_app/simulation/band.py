"""A whole band, as an RTL-SDR that is tuned anywhere in it would receive it.

The receiver has the faults that can fool a sweep: a clock error, a DC spike, a mirror image from
unequal I and Q, and a filter that lets aliases through.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np
import soxr
from scipy import fft

from otdoa_app.arrays import Complexes, Floats
from otdoa_app.formats.capture import CaptureMeta
from otdoa_app.nbiot import grid
from otdoa_app.nbiot.gold import pilots
from otdoa_app.nbiot.nprs import sequence_info_of
from otdoa_app.simulation.scenario import DEFAULT_SCENARIO, Scenario, load_scenario
from otdoa_app.simulation.settings import Carrier, Layout, SiteSettings
from otdoa_app.simulation.simulate import simulate
from otdoa_app.simulation.streams import stream

Site = TypeVar("Site", bound=SiteSettings)

BAND_20 = "band20"
#: That of the RTL-SDR which made the recordings that the receiver is tested on.
_CLOCK_PPM = 61.3
#: The noise in one resource element, at a gain of 0 dB.
_NOISE_DBFS = -108.0
_IMAGE_DB = -30.0
_DC_SPIKE = 0.01
#: The receiver's filter: offsets from the centre as shares of the sample rate, and its gain there.
_FILTER_DB = ((0.4, 0.5, 0.65, 1.5), (0.0, -6.0, -30.0, -45.0))
#: A carrier is simulated at this rate, which holds it beside any clock error, and then resampled.
_CARRIER_RATE_HZ = 720e3
#: It comes with noise of its own, which is kept this far under the band's.
_OWN_NOISE_DB = 20.0
#: LTE's traffic repeats after so many frames. Its symbols are made at 15.36 MS/s.
_LTE_FRAMES, _LTE_FFT = 8, 1024
_LTE_PERIOD_S = _LTE_FRAMES * grid.FRAME_S
_LTE_LOAD = 0.5


@dataclass(frozen=True)
class LteCell:
    """An LTE downlink with one port: CRS, PSS, and random QPSK in half of its resource blocks."""

    center_hz: float
    prbs: int
    pci: int
    #: One resource element's power over the noise.
    level_db: float
    #: A resource block that is left to an in-band NB-IoT carrier, counted from the lowest.
    spare_prb: int | None = None


@dataclass(frozen=True)
class Band:
    """What is on the air. Each network has one carrier, and the first one's receiver hears all."""

    networks: tuple[Scenario, ...]
    lte: tuple[LteCell, ...] = ()


def band_20() -> Band:
    """Three test networks' operators with 10 MHz each. The middle one is the default scenario."""
    demo = load_scenario(DEFAULT_SCENARIO)
    demo = replace(demo, receiver=replace(demo.receiver, clock_ppm=(_CLOCK_PPM, _CLOCK_PPM)))

    def operator(carrier: Carrier, levels_db: tuple[float, float]) -> Scenario:
        every_site = SiteSettings(level_db=levels_db, free_running=True)
        layout = Layout(sites=(3, 3))
        return replace(
            demo, carrier=carrier, nprs=None, sites=(), layout=layout, every_site=every_site
        )

    guard_band = Carrier(freq_hz=791.4025e6, mode="guardband", plmn=("001-02",), tac=2)
    in_band = Carrier(
        freq_hz=816.9975e6,
        mode="inband-same-pci",
        sequence_info=sequence_info_of(5, odd=False),
        plmn=("001-03",),
        tac=3,
    )
    networks = (demo, operator(guard_band, (26, 34)), operator(in_band, (10, 18)))
    lte = (
        LteCell(796e6, 50, 142, 22),
        LteCell(803.5e6, 25, 257, 16),
        LteCell(809e6, 15, 86, 16),
        LteCell(816e6, 50, 330, 10, spare_prb=30),
    )
    return Band(networks, lte)


def receive(
    band: Band, center_hz: float, rate_hz: float, count: int, gain_db: float, visit: int
) -> tuple[Complexes, CaptureMeta]:
    """`count` 8-bit samples, with the place and the cell list of the network nearest the centre.

    `center_hz` and `rate_hz` are by the receiver's clock. Each `visit` has new noise and fading.
    """
    parts = stream("band", visit).standard_normal(2 * count, np.float32)
    iq = parts.view(np.complex64) * np.float32(math.sqrt(rate_hz / grid.SUBCARRIER_SPACING_HZ / 2))
    meta, nearest_hz = CaptureMeta(), math.inf
    for seed, network in enumerate(band.networks):
        offset_hz = network.carrier.freq_hz - center_hz
        if passed := float(_filter_gain(np.array(offset_hz / rate_hz))):
            carrier, its_meta = _carrier(network, seed, rate_hz, count, visit)
            turns = offset_hz / rate_hz * np.arange(count) % 1
            iq += carrier * np.exp(2j * np.pi * turns.astype(np.float32)) * np.float32(passed)
            if abs(offset_hz) < nearest_hz:
                meta, nearest_hz = its_meta, abs(offset_hz)
    clock_scale = 1 + band.networks[0].receiver.clock_ppm[0] * 1e-6
    iq += np.resize(_lte_period(band.lte, center_hz * clock_scale, rate_hz), count)
    iq *= np.float32(10 ** ((_NOISE_DBFS + gain_db) / 20))
    iq += np.float32(10 ** (_IMAGE_DB / 20)) * iq.conj() + np.float32(_DC_SPIKE)
    codes = np.clip(np.rint(128 * iq.view(np.float32)), -128, 127)
    return (codes / 128).view(np.complex64), meta


def _filter_gain(shares: Floats) -> Floats:
    """The amplitude that passes, at offsets given as shares of the sample rate."""
    gains: Floats = 10 ** (np.interp(abs(shares), *_FILTER_DB, right=-np.inf) / 20)
    return gains


def _carrier(
    network: Scenario, seed: int, rate_hz: float, count: int, visit: int
) -> tuple[Complexes, CaptureMeta]:
    """A network's signal at `rate_hz`, on a scale where the noise in one element is 1."""

    def louder(site: Site) -> Site:
        span = site.level_db
        return replace(site, level_db=span and (span[0] + _OWN_NOISE_DB, span[1] + _OWN_NOISE_DB))

    channel = network.channel
    network = replace(
        network,
        sites=tuple(map(louder, network.sites)),
        every_site=louder(network.every_site),
        receiver=replace(network.receiver, bits=None),
        channel=replace(
            channel,
            budget_db=channel.budget_db + _OWN_NOISE_DB,
            max_level_db=channel.max_level_db + _OWN_NOISE_DB,
        ),
    )
    duration_s = count / rate_hz + grid.SUBFRAME_S
    capture = simulate(
        network, seed, duration_s=duration_s, after_s=visit, sample_rate_hz=_CARRIER_RATE_HZ
    )
    cell = (capture.meta.truth or {})["cells"][0]
    noise_dbfs = cell["nrsrp_dbfs"] - cell["snr_per_re_db"]
    pairs = capture.read(0, capture.sample_count).view(np.float32).reshape(-1, 2)
    iq = np.ascontiguousarray(soxr.resample(pairs, _CARRIER_RATE_HZ, rate_hz)).view(np.complex64)
    meta = CaptureMeta(position=capture.meta.position, cells_csv=capture.meta.cells_csv)
    return iq.ravel()[:count] * np.float32(10 ** (-(noise_dbfs + _OWN_NOISE_DB) / 20)), meta


def _lte_period(cells: tuple[LteCell, ...], center_hz: float, rate_hz: float) -> Complexes:
    """One period of the LTE cells, filtered and sampled.

    A periodic signal is a set of spectral lines. Sampling folds those beyond half the rate back.
    """
    folded = np.zeros(round(rate_hz * _LTE_PERIOD_S), np.complex64)
    for cell in cells:
        shift = round((cell.center_hz - center_hz) * _LTE_PERIOD_S)
        half = round(_LTE_FFT * grid.SUBCARRIER_SPACING_HZ * _LTE_PERIOD_S) // 2
        reach = round(_FILTER_DB[0][-1] * len(folded))
        lines = np.arange(max(shift - half, -reach), min(shift + half, reach))
        if len(lines):
            passed = _lte_lines(cell)[lines - shift] * _filter_gain(lines / len(folded))
            np.add.at(folded, lines % len(folded), passed.astype(np.complex64))
    period: Complexes = fft.ifft(folded, norm="forward")
    return period


@cache
def _lte_lines(cell: LteCell) -> Complexes:
    """The spectral lines of one period, in the order of an FFT (TS 36.211 6.10.1, 6.11.1, 6.12)."""
    rng, subframes = stream("lte", cell.pci), _LTE_FRAMES * grid.SUBFRAMES
    busy = np.repeat(rng.random((subframes, 1, cell.prbs)) < _LTE_LOAD, grid.SUBCARRIERS, axis=2)
    elements = busy * 1j ** (rng.integers(0, 4, (subframes, grid.SYMBOLS, busy.shape[2])) + 0.5)
    m, numbers = np.arange(2 * cell.prbs), np.arange(subframes)[:, None] % grid.SUBFRAMES
    for symbol in (0, 4, 7, 11):
        first = (cell.pci + 3 * (symbol % 7 == 4)) % 6
        elements[:, symbol, first::6] = pilots(cell.pci, numbers, symbol, m + 110 - cell.prbs)
    middle, n = 6 * cell.prbs, np.delete(np.arange(63), 31)
    root = (25, 29, 34)[cell.pci % 3]
    elements[::5, 6, middle - 31 : middle + 31] = np.exp(-1j * np.pi * root * n * (n + 1) / 63)
    if cell.spare_prb is not None:
        elements.reshape(subframes, grid.SYMBOLS, cell.prbs, -1)[:, :, cell.spare_prb] = 0
    bins = np.zeros((subframes, grid.SYMBOLS, _LTE_FFT), np.complex64)
    # The subcarrier at 0 Hz is not used.
    bins[..., -middle:], bins[..., 1 : middle + 1] = np.split(elements, 2, axis=2)
    useful = fft.ifft(bins, norm="forward") * np.float32(10 ** (cell.level_db / 20))
    prefixes = grid.PREFIX_SAMPLES * _LTE_FFT // 128
    symbols = [useful[:, s, np.arange(-prefix, _LTE_FFT)] for s, prefix in enumerate(prefixes)]
    lines: Complexes = fft.fft(np.concatenate(symbols, axis=1).ravel(), norm="forward")
    return lines
