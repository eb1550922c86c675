"""Which of a journey's carriers have sites that keep a common time, or are calibrated."""

from collections.abc import Callable, Sequence

import numpy as np

from otdoa_app.arrays import Bools
from otdoa_app.formats.epoch import Observation
from otdoa_app.positioning.records import Fix
from otdoa_app.positioning.tracking.journey import Journey

#: So many of a carrier's epochs are solved alone, and this share of those with three sites must
#: then give a position.
_TRIALS, _AGREEING_SHARE = 12, 0.7


def synchronous_carriers(
    journey: Journey, observations: Sequence[Observation], locate_one: Callable[[Observation], Fix]
) -> Bools:
    """One verdict for each carrier. `journey.clock` numbers the `observations`.

    Three sites agree whatever their offsets, so a carrier that seldom has a fourth is believed
    only if no other carrier is checked by one.
    """
    agrees, checked = np.zeros((2, len(journey.carriers)), bool)
    for carrier in np.unique(journey.carrier):
        clocks = np.unique(journey.clock[journey.carrier == carrier])
        fixes = [locate_one(observations[n]) for n in clocks[:: -(-len(clocks) // _TRIALS)]]
        telling = [fix for fix in fixes if fix.no_common_time or len(fix.sites) >= 3]
        agreeing = [fix for fix in telling if fix.status != "no_fix"]
        agrees[carrier] = len(agreeing) >= max(_AGREEING_SHARE * len(telling), 1)
        checked[carrier] = agrees[carrier] and any(fix.checked for fix in agreeing)
    verdicts: Bools = checked if checked.any() else agrees
    return verdicts
