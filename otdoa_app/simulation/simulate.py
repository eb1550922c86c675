"""A scenario and a seed to a capture, with its cell list and its truth."""

import cmath
import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, CaptureMeta, Position
from otdoa_app.formats.cell_lists.cells import Cell, cells_to_csv
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ, SFN_COUNT, SUBFRAMES
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.simulation import earth
from otdoa_app.simulation.links import Link, draw_links
from otdoa_app.simulation.network import Network, draw_network
from otdoa_app.simulation.recording import Radio, Recording
from otdoa_app.simulation.settings import MAX_DURATION_S, Receiver, Scenario
from otdoa_app.simulation.streams import stream

#: The network's time 0. It is fixed, so that a seed always gives the same file.
EPOCH = datetime(2026, 1, 1, 12, tzinfo=UTC)
#: A capture starts up to this much after its nominal time.
_START_SPREAD_S = 0.2
#: A capture of up to this many samples is kept in memory; a longer one is made as it is read.
_KEPT_SAMPLES = 5_000_000


def simulate(
    scenario: Scenario,
    seed: int,
    *,
    duration_s: float | None = None,
    index: int = 0,
    receiver: int = 0,
    at: Position | None = None,
    after_s: float = 0.0,
    sample_rate_hz: float = SAMPLE_RATE_HZ,
) -> Capture:
    """One capture of the network that `seed` draws.

    `index` numbers one receiver's successive captures, along the scenario's route. Each `receiver`
    has its own clock and its own spot. `at` puts it at another place, and `after_s` later.
    """
    if min(seed, index, receiver) < 0:
        raise OtdoaError("the seed, and the numbers of capture and receiver, must be 0 or more")
    scenario = scenario.for_seed(seed)
    duration_s = scenario.duration_s if duration_s is None else duration_s
    if not 1 / sample_rate_hz <= duration_s <= MAX_DURATION_S:
        raise OtdoaError(
            f"cannot simulate {duration_s:g} s; give a duration over 0 and up to "
            f"{MAX_DURATION_S:g} s"
        )
    network, settings = draw_network(scenario, seed), scenario.receiver
    place = at or _route(network.centre, settings, seed, receiver, index)
    if place.height_m is None:
        place = replace(place, height_m=settings.height_m)
    nominal_s = after_s + index * settings.interval_s
    visit = (receiver, index, round(nominal_s * 1000) % 2**32)
    start_s = nominal_s + stream("start", seed, *visit).uniform(0, _START_SPREAD_S)
    rng = stream("clock", seed, receiver)
    radio = Radio(
        start_s, sample_rate_hz, rng.uniform(*settings.clock_ppm), rng.uniform(*settings.tuner_hz)
    )
    links = draw_links(network, scenario.channel, place, seed, visit)
    recording = Recording(scenario, links, radio, (seed, *visit))
    freq_hz, count = scenario.carrier.freq_hz, round(duration_s * sample_rate_hz)
    meta = CaptureMeta(
        time_utc=EPOCH + timedelta(seconds=start_s),
        position=place,
        cells_csv=_cell_list(scenario, network),
        truth={
            "scenario": scenario.name,
            "seed": seed,
            **vars(place),
            "clock_ppm": radio.clock_ppm,
            "offset_hz": radio.offset_hz(freq_hz),
            "cells": _cell_truths(links, start_s, recording.noise_dbfs),
        },
    )
    if count <= _KEPT_SAMPLES:
        return Capture.of(recording.read(0, count), sample_rate_hz, freq_hz, meta)
    return Capture(recording.read, count, sample_rate_hz, freq_hz, meta)


def _route(centre: Position, settings: Receiver, seed: int, receiver: int, index: int) -> Position:
    """The receiver's place after `index` steps. North is real here, and east imaginary."""
    rng = stream("spot", seed, receiver)
    spot = cmath.rect(settings.within_m * math.sqrt(rng.random()), math.tau * rng.random())
    step = cmath.rect(settings.step_m, math.radians(settings.heading_deg))
    turn = cmath.rect(1, math.radians(settings.turn_deg % 360))
    spot += step * (index if turn == 1 else (turn**index - 1) / (turn - 1))
    return earth.moved(centre, math.degrees(cmath.phase(spot)), abs(spot), settings.height_m)


def _cell_list(scenario: Scenario, network: Network) -> str:
    """What a user could know: places and identities, but no timing and no schedule."""
    hint = NprsHint()
    if scenario.nprs and scenario.nprs.listed:
        form = scenario.nprs.form(scenario.carrier)
        if form.type2 or form.sequence_info is not None:
            hint = NprsHint(type2=form.type2, sequence_info=form.sequence_info)
    return cells_to_csv(
        Cell(
            sector.pci,
            **vars(site.position),
            name=site.name,
            azimuth_deg=sector.azimuth_deg,
            nprs=hint if sector.nprs_id == sector.pci else replace(hint, identity=sector.nprs_id),
        )
        for site in network.sites
        for sector in site.sectors
    )


def _cell_truths(
    links: tuple[Link, ...], start_s: float, noise_dbfs: float
) -> list[dict[str, Any]]:
    cells = []
    for number, link in enumerate(links):
        site = link.site
        frame = -(-link.next_count(start_s) // SUBFRAMES)
        cells += [
            {
                "pci": sector.pci,
                "site": number,
                "toa_s": link.arrival_s(frame * SUBFRAMES) - start_s,
                "sfn": frame % SFN_COUNT,
                "snr_per_re_db": level_db,
                "nrsrp_dbfs": level_db + noise_dbfs,
                "range_m": link.range_m,
                "profile": site.profile,
                "late_ns": site.late_s * 1e9,
                "drift_ppb": site.drift * 1e9,
            }
            for sector, level_db in zip(site.sectors, link.levels_db.tolist(), strict=True)
        ]
    return cells
