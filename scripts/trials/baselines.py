"""What to compare the receiver with: a textbook correlator, and the Cramer-Rao bound.

Both are told the clock error, the frame timing and the schedule. They use NPRS, or NRS where
there is none. The bound is that of single paths in noise, with no other cell and no fading.
"""

import math

import numpy as np
import soxr

from otdoa_app.formats.capture import Capture, Position
from otdoa_app.nbiot import grid
from otdoa_app.nbiot.nprs import nprs
from otdoa_app.nbiot.nrs import nrs
from otdoa_app.nbiot.schedule import is_free
from otdoa_app.simulation import earth
from otdoa_app.simulation.network import Sector, Site, draw_network
from otdoa_app.simulation.scenario import Scenario

_SUBCARRIERS_HZ = grid.SUBCARRIER_SPACING_HZ * grid.SUBCARRIER_OFFSETS
_LAGS_S = np.arange(-5e-6, 30e-6, 5e-9)
#: In 3 Hz fading, a channel holds for about this many subframes.
_COHERENT_SUBFRAMES = 40
#: In standard deviations of the correlation's power where there is no cell.
_THRESHOLD = 6.0
#: False peaks from other cells would ruin plain least squares, so the correlator's fix gives
#: less weight to a site whose residual is beyond usual multipath.
_ROBUST_SCALE_M = 50.0
_ROBUST_ROUNDS = 20
_BOUND_DRAWS = 200


def baselines(scenario: Scenario, seed: int, capture: Capture) -> tuple[float, tuple[float, ...]]:
    """The correlator's error, and errors drawn from the bound, in a synchronous network."""
    scenario, truth = scenario.for_seed(seed), capture.meta.truth
    sites = draw_network(scenario, seed).sites
    cells = {cell["pci"]: cell for cell in truth["cells"]}
    start_s, counts, received = _demodulate(
        capture, min(cells.values(), key=lambda c: c["range_m"])
    )
    peaks, information = np.zeros((len(sites), 2)), np.zeros(len(sites))
    for number, site in enumerate(sites):
        for sector in site.sectors:
            cell, pilots = cells[sector.pci], _pilots(scenario, site, sector, counts)
            strength, lag_s = _correlate(received, pilots, fading=site.profile != "los")
            if strength > peaks[number, 0]:
                # Against the straight line: a late site misleads this correlator.
                error_s = start_s + lag_s - cell["toa_s"] + cell["late_ns"] * 1e-9
                peaks[number] = strength, math.remainder(error_s, grid.FRAME_S)
            energy = sum(np.count_nonzero(port) for port in pilots) * 10 ** (
                cell["snr_per_re_db"] / 10
            )
            information[number] += 2 * energy * np.var(2 * np.pi * _SUBCARRIERS_HZ)
    place = Position(truth["lat_deg"], truth["lon_deg"])
    draws_s = np.random.default_rng(seed).normal(size=(len(sites), _BOUND_DRAWS))
    bound = _errors(sites, place, information, draws_s / np.sqrt(information)[:, None])
    plain = _errors(sites, place, peaks[:, 0], peaks[:, 1:], robust=True)
    return float(plain[0]), tuple(bound.tolist())


def _demodulate(capture: Capture, cell: dict) -> tuple[float, np.ndarray, np.ndarray]:
    """From `cell`'s next frame on: the start, the subframes' counts, and their elements."""
    truth, rate_hz = capture.meta.truth, capture.sample_rate_hz
    turns = truth["offset_hz"] / rate_hz * np.arange(capture.sample_count)
    centred = capture.read(0, capture.sample_count) * np.exp(-2j * np.pi * turns)
    pairs = centred.astype(np.complex64).view(np.float32).reshape(-1, 2)
    pairs = soxr.resample(pairs, rate_hz * (1 + truth["clock_ppm"] * 1e-6), grid.SAMPLE_RATE_HZ)
    first = int(cell["toa_s"] * grid.SAMPLE_RATE_HZ)
    samples = np.ascontiguousarray(pairs[first:]).view(np.complex64).ravel()
    count = len(samples) // grid.SUBFRAME_SAMPLES
    elements = grid.demodulate(samples[: count * grid.SUBFRAME_SAMPLES])
    return first / grid.SAMPLE_RATE_HZ, grid.SUBFRAMES * cell["sfn"] + np.arange(count), elements


def _pilots(scenario: Scenario, site: Site, sector: Sector, counts: np.ndarray) -> list[np.ndarray]:
    """A grid for each antenna port."""
    sfns, numbers = np.divmod(counts, grid.SUBFRAMES)
    if scenario.nprs:
        sent = site.schedule.sent(counts) & scenario.nprs.reserved(site.schedule, counts)
        ports = [nprs(sector.nprs_id, scenario.nprs.form(scenario.carrier), numbers, sfns)]
    else:
        sent = is_free(counts) | (numbers == 0)
        ports = [nrs(sector.pci, port, numbers) for port in range(scenario.carrier.ports)]
    return [port.to_grid() * sent[:, None, None] for port in ports]


def _correlate(received: np.ndarray, pilots: list[np.ndarray], fading: bool) -> tuple[float, float]:
    """The peak's power over the floor (0 when it does not stand out), and its lag."""
    starts = np.arange(0, len(received), _COHERENT_SUBFRAMES if fading else len(received))
    products = [received * port.conj() for port in pilots]
    snapshots = np.concatenate([np.add.reduceat(each.sum(axis=1), starts) for each in products])
    snapshots = snapshots[snapshots.any(axis=1)]
    powers = np.abs(snapshots @ np.exp(2j * np.pi * np.outer(_SUBCARRIERS_HZ, _LAGS_S))) ** 2
    profile = powers.sum(axis=0) / sum(np.vdot(each, each).real for each in products)
    stands_out = profile.max() > 1 + _THRESHOLD / math.sqrt(len(snapshots))
    return stands_out * float(profile.max()), float(_LAGS_S[profile.argmax()])


def _errors(
    sites: tuple[Site, ...],
    place: Position,
    weights: np.ndarray,
    errors_s: np.ndarray,
    robust: bool = False,
) -> np.ndarray:
    """What each column of timing errors does to the RSTD of two sites, or to a weighted fix."""
    if np.count_nonzero(weights) < min(len(sites), 3):
        return np.full(errors_s.shape[1], np.inf)
    if len(sites) == 2:
        return np.abs(errors_s[1] - errors_s[0]) / grid.TS_S
    bearings = np.radians([earth.bearing_deg(place, site.position) for site in sites])
    design = np.stack([np.sin(bearings), np.cos(bearings), np.ones(len(sites))], axis=1)
    errors_m = errors_s * earth.SPEED_OF_LIGHT_M_S
    trust = np.ones(len(sites))
    for _ in range(_ROBUST_ROUNDS if robust else 1):
        scale = np.sqrt(trust * weights / weights.max())[:, None]
        moves = np.linalg.lstsq(scale * design, scale * errors_m)[0]
        trust = 1 / (1 + ((errors_m - design @ moves)[:, 0] / _ROBUST_SCALE_M) ** 2)
    return np.hypot(moves[0], moves[1])
