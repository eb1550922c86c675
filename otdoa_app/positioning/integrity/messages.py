"""The reasons and warnings of a fix, in words."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from otdoa_app.arrays import Floats
from otdoa_app.positioning.association.index import DEFAULT_RISE_M, CellIndex
from otdoa_app.positioning.association.matching import collisions, contradictions
from otdoa_app.positioning.integrity.hypothesis import AssociationHypothesis, Place
from otdoa_app.positioning.integrity.raim import Mode
from otdoa_app.positioning.model.layout import Layout, Site
from otdoa_app.positioning.ranges import M_PER_NS

_CALIBRATE = "run `otdoa calibrate` on a capture from a known place"
CORRECT_IDENTITY = "check that the list is this network's, and correct its plmn and enb"
#: Nearer than this, being 20 m wrong about an antenna's height costs over 2 m of range.
_HEIGHT_MATTERS_M = 300.0
#: No mast is this tall, so the heights are probably on different datums.
_OTHER_DATUM_M = 300.0
#: Under this, the sites stand well enough around the receiver.
_FAIR_HDOP = 5.0
#: In the traced cities, about one range in 500 is later than this.
_LONGEST_DETOUR_M = 1_000.0
_FAR_FROM_HINT_M = 20_000.0


def refusal(
    hypothesis: AssociationHypothesis, index: CellIndex, hinted: bool, referenced: bool
) -> str:
    """Why a hypothesis gave no fix, and what to do."""
    layout = hypothesis.layout
    if layout is None or hypothesis.failure == "few":
        return _too_few(hypothesis, index, referenced)
    if hypothesis.failure == "scattered":
        return (
            "the captures disagree, so they are not from one spot, or the sites drift between "
            "them; locate them one by one"
        )
    if hypothesis.failure == "chance":
        remedy = "check that the list is this network's" + (
            "" if hinted else ", or give --near LAT,LON"
        )
        return (
            f"the {len(layout.sites)} sites found in the cell list could match the cells heard by "
            f"chance ({_heard(hypothesis)}); {remedy}"
        )
    if hypothesis.failure == "geometry":
        return _hopeless(hypothesis, layout)
    if hypothesis.failure == "unconfirmed":
        return (
            f"the arrival times do not fit together; the rest agree if "
            f"{' and '.join(_faults(layout, hypothesis.places[0].mode))}, but too few are left to "
            f"rule out chance; correct or remove its row if you know it is wrong, or {_CALIBRATE}"
        )
    return f"{_misfit(hypothesis, layout)}; {_timing_remedy(hypothesis, referenced)}"


def ambiguity(choices: Sequence[tuple[Place, AssociationHypothesis]]) -> str:
    """Why there is more than one position, and what would decide."""
    first = choices[0][1]
    if any(hypothesis is not first for _, hypothesis in choices) and (twice := _twice(first)):
        return (
            f"PCI {some(twice)} came with two timings, as when two masts send it, and a position "
            "fits either; one more site, or the second mast in the cell list, would decide"
        )
    if any(hypothesis is not first for _, hypothesis in choices):
        return (
            "several places in the cell list fit the cells heard and their timing; "
            "choose one with --near LAT,LON, or cut the list down to this area and band"
        )
    if not first.checked:
        return (
            f"{len(choices)} positions fit the arrival times exactly, as they can with three "
            "sites; one more site, or --near LAT,LON, would decide"
        )
    if any((place.mode.used != choices[0][0].mode.used).any() for place, _ in choices):
        return (
            f"{len(choices)} positions fit, depending on which site is faulty; check the sites' "
            f"coordinates, or {_CALIBRATE}"
        )
    return (
        f"{len(choices)} positions fit about equally, as they do when the sites lie near one line; "
        "a site off that line, or --near LAT,LON, would decide"
    )


def cautions(hypothesis: AssociationHypothesis, best: Place, height_m: float) -> Iterator[str]:
    """What a user should know about a fix."""
    layout, mode = hypothesis.layout, best.mode
    if layout is None:
        return
    if not hypothesis.checked:
        yield (
            f"with only {len(layout.sites)} sites nothing checks the timing: the position is "
            "right only if they are synchronous or calibrated, and listed correctly"
        )
    for fault, late_m in zip(_faults(layout, mode), mode.residual_m[~mode.used], strict=True):
        if mode.built_up and 0 < late_m < _LONGEST_DETOUR_M:
            yield f"{fault}, probably by a reflection, so it was left out"
        else:
            yield f"{fault}, so it was left out; check its coordinates and its timing"
    if twice := _twice(hypothesis):
        both = any(sum(pci in site.pcis for site in layout.sites) > 1 for pci in twice)
        used = "the list has both masts" if both else "the timing that fits the list was used"
        yield f"PCI {some(twice)} came with two timings, a PCI collision; {used}"
    if hypothesis.checked and not mode.fits and mode.obstructed and mode.log_evidence < 0:
        yield "paths this late cannot check the sites' places and timing, which were taken on trust"
    if not mode.fits and not mode.obstructed:
        rms_m = np.sqrt(np.mean(mode.residual_m[mode.used] ** 2))
        yield (
            f"the ranges disagree by {rms_m:.0f} m, more than their signals explain, so the "
            "ellipse was widened; multipath, site coordinates or site timing may be the cause"
        )
    if layout.elsewhere:
        yield f"left out as not from the same spot as the rest: {some(layout.elsewhere)}"
    if hypothesis.aside:
        yield "the carriers fit no position together, so the one whose sites agree was used alone"
    yield from _heights(layout, mode, height_m)


def ageing(hypothesis: AssociationHypothesis, referenced: bool) -> tuple[str, ...]:
    """What is wrong with the age of the offsets, or with their absence."""
    offsets = hypothesis.layout.offsets if hypothesis.layout else ()
    site_clocks = hypothesis.matched[0].site_clocks
    source = "reference" if referenced else "calibration"
    found = []
    if stale_s := [abs(offset.age_s or 0) for offset in offsets if offset.stale]:
        remedy = "record the reference at the same time" if referenced else "calibrate again"
        found.append(
            f"the {source} is stale, {span(max(stale_s))} from this capture, and the ellipse "
            f"allows for that; {remedy}"
        )
    if site_clocks.measured and not site_clocks.aligned and any(o.age_s is None for o in offsets):
        found.append(
            f"the capture or the {source} carries no time, so its age is unknown and no drift "
            "was applied"
        )
    if site_clocks.measured and any(offset.assumed for offset in offsets):
        found.append("cells without an offset were taken as synchronous with the calibrated ones")
    return tuple(found)


def hint(best: Place, near_m: Floats | None, decided: bool) -> Iterator[str]:
    if decided:
        yield "another position fits too, and --near chose this one"
    if near_m is not None and (away_m := np.linalg.norm(best.point_m - near_m)) > _FAR_FROM_HINT_M:
        yield f"the position is {away_m / 1e3:,.0f} km from --near"


def clock_error(error_s: float) -> str:
    """That a capture and its reference were stamped by clocks that disagree."""
    return (
        f"by the cells' frame numbers (SFN), this capture's clock is {error_s:+.1f} s off the "
        "reference's, or that plus a multiple of 10.24 s, so the sites may have drifted between "
        "the two; set both computers' clocks by NTP or GNSS"
    )


def verdict(best: Place) -> str:
    """What the solver found, for the log."""
    mode, ellipse = best.mode, best.candidate.ellipse95
    return (
        f"{np.count_nonzero(mode.used)} of {len(mode.used)} sites used, {mode.obstruction.name}, "
        f"ellipse {ellipse.major_m:.0f} x {ellipse.minor_m:.0f} m, "
        f"log evidence {mode.log_evidence:+.1f}"
    )


def span(seconds: float) -> str:
    """A length of time in its natural unit."""
    for unit_s, unit in ((86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def _too_few(hypothesis: AssociationHypothesis, index: CellIndex, referenced: bool) -> str:
    pcis = {a.pci for one in hypothesis.matched for a in one.observation.arrivals}
    if not any(index.rows(pci) for pci in pcis):
        return (
            f"no heard cell is in the cell list ({_heard(hypothesis)}); is it this network's list?"
        )
    count = len(hypothesis.layout.sites) if hypothesis.layout else 0
    sites = hypothesis.layout.sites if hypothesis.layout else ()
    timed = {pci for site in sites for pci in site.pcis}
    arrivals = [one.observation.arrivals[n] for one in hypothesis.matched for n in one.rows]
    listed = {arrival.pci for arrival in arrivals}
    if timeless := listed - {a.pci for a in arrivals if math.isfinite(a.toa_s)}:
        return (
            f"a fix needs the arrival times of three sites, and PCI {some(sorted(timeless))} came "
            "with a level only; levels alone serve with --track or --survey"
        )
    if count >= 3:
        return "the captures share too few sites to be joined, and none has three of its own"
    text = f"a fix needs three sites, and {count} could be used ({_heard(hypothesis)})"
    if wrong := contradictions((one.observation for one in hypothesis.matched), index):
        return f"{text}; {wrong[0]}; {CORRECT_IDENTITY}"
    if listed - timed:
        remedy = (
            "the reference did not hear them" if referenced else _CALIBRATE + " that hears them"
        )
        return f"{text}; there is no offset for PCI {some(sorted(listed - timed))}: {remedy}"
    if pcis - listed:
        return f"{text}; the cell list has no site here for PCI {some(sorted(pcis - listed))}"
    return f"{text}; a longer capture or a higher antenna may hear more"


def _hopeless(hypothesis: AssociationHypothesis, layout: Layout) -> str:
    mode = min((place.mode for place in hypothesis.places), key=lambda mode: mode.major_m)
    vague = f"the position is uncertain by {min(mode.major_m, 1e5) / 1e3:.1f} km or more"
    offset_m = max(np.hypot(o.sigma_ns, o.doubt_ns) for o in layout.offsets) * M_PER_NS
    if mode.hdop * offset_m > mode.major_m / 4 > mode.hdop * 30:
        return f"{vague}, because the sites may have drifted; calibrate again or use --reference"
    if (rough_m := layout.ranges.place_sigma_m) > layout.ranges.span_m / 10:
        return (
            f"{vague}, because the cell list places the sites only to {rough_m:,.0f} m; give "
            "their places with more digits, or learn them with `otdoa survey`"
        )
    if mode.obstructed and mode.hdop < _FAIR_HDOP:
        return (
            f"{vague}, because the signals came round buildings and too few sites were heard; "
            "--track or a survey would narrow it"
        )
    return (
        f"the geometry is too poor (HDOP {mode.hdop:,.0f}): {vague}; it needs sites around the "
        "receiver, not in one line or all on one side"
    )


def _misfit(hypothesis: AssociationHypothesis, layout: Layout) -> str:
    if hypothesis.failure == "unsynchronised":
        return (
            "the arrival times differ by more than the distances between the sites, so these "
            "keep no common time (unless the cell list is another network's)"
        )
    if hypothesis.places and hypothesis.places[0].mode.obstructed:
        return (
            f"no position fits the arrival times of the {len(layout.sites)} sites, even with the "
            "late paths of a street: the paths are unusually long here, or the timing or the "
            "coordinates of some sites are wrong"
        )
    unplaced = ", and there are too few sites to tell which" if len(layout.sites) < 5 else ""
    return (
        f"no position fits the arrival times of the {len(layout.sites)} sites: the timing or the "
        f"coordinates of some are wrong{unplaced}"
    )


def _timing_remedy(hypothesis: AssociationHypothesis, referenced: bool) -> str:
    if referenced:
        return "check --reference-at, and that the reference was recorded at the same time"
    if hypothesis.matched[0].site_clocks.measured:
        return "the sites may have drifted, so run `otdoa calibrate` again or use --reference"
    if hypothesis.failure == "unsynchronised":
        return (
            "one capture cannot tell their offsets: locate a journey with --track, learn the area "
            f"with `otdoa survey`, or {_CALIBRATE}"
        )
    if hypothesis.places and hypothesis.places[0].mode.obstructed:
        return "try again some metres away, or use --track; if it never fits, check the cell list"
    return f"check that the list is this network's and right, or {_CALIBRATE}"


def _faults(layout: Layout, mode: Mode) -> Iterator[str]:
    for site, used, residual_m in zip(layout.sites, mode.used, mode.residual_m, strict=True):
        if not used:
            yield (
                f"{_label(site)} is {abs(residual_m) / M_PER_NS / 1e3:,.2f} us "
                f"({abs(residual_m):,.0f} m) {'late' if residual_m > 0 else 'early'}"
            )


def _heights(layout: Layout, mode: Mode, height_m: float) -> Iterator[str]:
    distances_m = layout.ranges.distances_m(mode.position_m)
    for site, distance_m in zip(layout.sites, distances_m, strict=True):
        if site.cell.height_m is None and distance_m < _HEIGHT_MATTERS_M:
            yield (
                f"{_label(site)} is close and has no height_m; it was taken as "
                f"{DEFAULT_RISE_M:g} m above the receiver"
            )
    if (least_m := min(site.height_m for site in layout.sites) - height_m) > _OTHER_DATUM_M:
        yield (
            f"every site is {least_m:,.0f} m or more above the receiver; if the list's heights are "
            "above sea level, give the receiver's with --height"
        )


def _label(site: Site) -> str:
    pcis = f"PCI {some(sorted(site.pcis))}"
    return f"site {site.cell.name} ({pcis})" if site.cell.name else f"the site of {pcis}"


def _twice(hypothesis: AssociationHypothesis) -> list[int]:
    return sorted(
        {pci for one in hypothesis.matched for pci in collisions(one.observation) - one.unlisted}
    )


def _heard(hypothesis: AssociationHypothesis) -> str:
    pcis = dict.fromkeys(a.pci for one in hypothesis.matched for a in one.observation.arrivals)
    return f"heard: PCI {some(pcis)}"


def some(items: Iterable[object], most: int = 8) -> str:
    """The first few, as a list in words."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
