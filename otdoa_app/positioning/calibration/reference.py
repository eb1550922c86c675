"""Offsets from a second receiver, at the time of the capture that is being located."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from otdoa_app.formats.epoch import Observation
from otdoa_app.nbiot.grid import FRAME_S, SFN_COUNT
from otdoa_app.periodic import wrap
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import same_carrier
from otdoa_app.positioning.calibration.offsets import measure_offsets
from otdoa_app.positioning.records import KnownPlace, Reference
from otdoa_app.positioning.site_clocks import SiteClocks, middle_of

#: Over this long a site's drift is taken as constant.
_STEADY_S = 1_200.0
_MOST_CAPTURES = 16
#: The system frame number (SFN) repeats after this long.
_SFN_PERIOD_S = SFN_COUNT * FRAME_S
#: A radio's buffers make a capture's stored time this uncertain. Sites drift by 15 m in it at most.
_STAMP_S = 1.0


def reference_site_clocks(
    reference: Reference, observation: Observation, index: CellIndex
) -> SiteClocks:
    """It replaces the list's own offsets, so a cell that the reference missed has none."""
    known_places = [
        one for one in reference.known_places if same_carrier(one.observation, observation)
    ]
    offsets = measure_offsets(
        _nearest(known_places or reference.known_places, observation.time_utc), index
    )
    return SiteClocks(offsets.cells(index) if offsets else {}, exclusive=True)


def moves_untimed(reference: Reference, observation: Observation, index: CellIndex) -> bool:
    """Whether the sites drift between the reference's captures, with no times to follow it by."""
    if observation.time_utc and any(one.observation.time_utc for one in reference.known_places):
        return False
    offsets = measure_offsets(thinned(reference.known_places), index)
    return bool(offsets and offsets.moved)


def clock_error_s(reference: Reference, observation: Observation) -> float | None:
    """By how much the stored times contradict the cells' frame numbers; None if they do not.

    A cell's SFN counts the time, modulo 10.24 s. So the time between two captures that decoded it
    is known without either computer's clock. The result is the stored interval less that one, so
    the true error is the result plus a multiple of 10.24 s, and one error in five goes unseen.
    """
    own_s = _frame_zero_s(observation)
    errors_s = [
        own_s[pci] - zero_s
        for one in _nearest(reference.known_places, observation.time_utc)
        if same_carrier(one.observation, observation)
        for pci, zero_s in _frame_zero_s(one.observation).items()
        if pci in own_s
    ]
    if not errors_s:
        return None
    error_s = wrap(middle_of(np.array(errors_s), _SFN_PERIOD_S), _SFN_PERIOD_S)
    return error_s if abs(error_s) > _STAMP_S else None


def _frame_zero_s(observation: Observation) -> dict[int, float]:
    """For each PCI, when by the computer's clock it sent a frame with SFN 0."""
    if observation.time_utc is None:
        return {}
    start_s = observation.time_utc.timestamp() - observation.duration_s / 2
    return {a.pci: start_s - a.sfn * FRAME_S for a in observation.arrivals if a.sfn is not None}


def _nearest(known_places: Sequence[KnownPlace], time_utc: datetime | None) -> list[KnownPlace]:
    """Those on both sides of the time; if all lie on one, enough of them to extrapolate from."""
    timed = [(one.observation.time_utc, one) for one in known_places if one.observation.time_utc]
    if time_utc is None or not timed:
        return thinned(known_places)
    timed.sort(key=lambda pair: pair[0])
    after_s = np.array([(when - time_utc).total_seconds() for when, _ in timed])
    gap_s = np.abs(after_s)
    usable = gap_s <= max(3 * gap_s.min(), _STEADY_S)
    sides_s = [
        gap_s[side].min()
        for side in (usable & (after_s < 0), usable & (after_s >= 0))
        if side.any()
    ]
    second_s = np.sort(gap_s[usable])[:2][-1]
    chosen = usable & (gap_s <= max(3 * max(sides_s), second_s))
    return thinned([one for (_, one), wanted in zip(timed, chosen, strict=True) if wanted])


def thinned(known_places: Sequence[KnownPlace]) -> list[KnownPlace]:
    """At most `_MOST_CAPTURES` of them, evenly spread."""
    picks = np.linspace(0, len(known_places) - 1, min(len(known_places), _MOST_CAPTURES)).round()
    return [known_places[int(pick)] for pick in picks]
