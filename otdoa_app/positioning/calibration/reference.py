"""Offsets from a second receiver, at the time of the capture that is being located."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from otdoa_app.formats.epoch import Observation
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.positioning.association.matching import same_carrier
from otdoa_app.positioning.calibration.offsets import measure_offsets
from otdoa_app.positioning.records import KnownPlace, Reference
from otdoa_app.positioning.site_clocks import SiteClocks

#: Over this long a site's drift is taken as constant.
_STEADY_S = 1_200.0
_MOST_CAPTURES = 16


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
    offsets = measure_offsets(_thinned(reference.known_places), index)
    return bool(offsets and offsets.moved)


def _nearest(known_places: Sequence[KnownPlace], time_utc: datetime | None) -> list[KnownPlace]:
    """Those on both sides of the time; if all lie on one, enough of them to extrapolate from."""
    timed = [(one.observation.time_utc, one) for one in known_places if one.observation.time_utc]
    if time_utc is None or not timed:
        return _thinned(known_places)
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
    return _thinned([one for (_, one), wanted in zip(timed, chosen, strict=True) if wanted])


def _thinned(known_places: Sequence[KnownPlace]) -> list[KnownPlace]:
    picks = np.linspace(0, len(known_places) - 1, min(len(known_places), _MOST_CAPTURES)).round()
    return [known_places[int(pick)] for pick in picks]
