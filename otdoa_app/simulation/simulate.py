"""A scenario and a seed to a capture, with its cell list and its truth."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture, CaptureMeta, Position
from otdoa_app.formats.cell_lists.cells import Cell, cells_to_csv
from otdoa_app.nbiot.grid import SAMPLE_RATE_HZ, SFN_COUNT, SUBFRAMES
from otdoa_app.nbiot.schedule import NprsHint
from otdoa_app.simulation.links import Link, draw_links
from otdoa_app.simulation.network import Network, draw_network
from otdoa_app.simulation.recording import Radio, Recording
from otdoa_app.simulation.route import Waypoint, waypoint
from otdoa_app.simulation.settings import MAX_DURATION_S, Scenario
from otdoa_app.simulation.streams import stream

#: The network's time 0. It is fixed, so that a seed always gives the same file.
EPOCH = datetime(2026, 1, 1, 12, tzinfo=UTC)
#: A capture starts up to this much after its nominal time.
_START_SPREAD_S = 0.2
#: A capture of up to this many samples is kept in memory; a longer one is made as it is read.
_KEPT_SAMPLES = 5_000_000
#: The receiver's gain on a later day, against that of day 0.
_LATER_GAIN_DB = (-9.0, -3.0)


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
    day: int = 0,
    backwards: bool = False,
    with_cells: bool = True,
) -> Capture:
    """One capture of the network that `seed` draws.

    `index` numbers one receiver's successive captures along the scenario's route, from its far end
    if `backwards`. Each `receiver` has its own clock and its own spot. `at` puts it at another
    place, and `after_s` later. A later `day` keeps the masts and the places, and has other frame
    timings, fading and noise, and a receiver with another clock and gain. The capture stores the
    cell list unless `with_cells` is false.
    """
    if min(seed, index, receiver, day) < 0:
        raise OtdoaError(
            "the seed, and the numbers of capture, receiver and day, must be 0 or more"
        )
    scenario = scenario.for_seed(seed)
    duration_s = scenario.duration_s if duration_s is None else duration_s
    if not 1 / sample_rate_hz <= duration_s <= MAX_DURATION_S:
        raise OtdoaError(
            f"cannot simulate {duration_s:g} s; give a duration over 0 and up to "
            f"{MAX_DURATION_S:g} s"
        )
    network, settings = draw_network(scenario, seed, day), scenario.receiver
    if at is None:
        stop = waypoint(scenario, network.centre, seed, receiver, index, backwards)
    elif scenario.city is None:
        stop = Waypoint(replace(at, height_m=settings.height_m) if at.height_m is None else at)
    else:
        raise OtdoaError(f"{scenario.name}: a traced city has channels only along its own route")
    place = stop.position
    nominal_s = after_s + index * settings.interval_s
    later = (day,) if day else ()
    visit = (receiver, index, round(nominal_s * 1000) % 2**32, *later)
    start_s = nominal_s + stream("start", seed, *visit).uniform(0, _START_SPREAD_S)
    rng = stream("clock", seed, receiver, *later)
    radio = Radio(
        start_s,
        sample_rate_hz,
        clock_ppm=rng.uniform(*settings.clock_ppm),
        tuner_hz=rng.uniform(*settings.tuner_hz),
        gain_db=rng.uniform(*_LATER_GAIN_DB) if day else 0.0,
    )
    links = draw_links(network, scenario, stop, seed, visit)
    recording = Recording(scenario, links, radio, (seed, *visit))
    freq_hz, count = scenario.carrier.freq_hz, round(duration_s * sample_rate_hz)
    meta = CaptureMeta(
        time_utc=EPOCH + timedelta(days=day, seconds=start_s),
        position=place,
        cells_csv=_cell_list(scenario, network) if with_cells else None,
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
    for link in links:
        site = link.site
        frame = -(-link.next_count(start_s) // SUBFRAMES)
        cells += [
            {
                "pci": sector.pci,
                "site": site.number,
                "cell_id": None if sector.sib1 is None else sector.sib1.cell_id,
                "toa_s": link.arrival_s(frame * SUBFRAMES) + sector.late_s - start_s,
                "sfn": frame % SFN_COUNT,
                "snr_per_re_db": level_db,
                "nrsrp_dbfs": level_db + noise_dbfs,
                "range_m": link.range_m,
                "profile": site.profile,
                "late_ns": (site.late_s + sector.late_s) * 1e9,
                "drift_ppb": site.drift * 1e9,
            }
            for sector, level_db in zip(site.sectors, link.levels_db.tolist(), strict=True)
        ]
    return cells
