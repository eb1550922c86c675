"""Results with a known geometry, made without the receiver or the solver."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from pyproj import Geod

from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.mib import Mib
from otdoa_app.nbiot.sib1 import Sib1
from otdoa_app.pipeline.results import CellsResult, LocateResult
from otdoa_app.positioning.records import Candidate, CellUse, Ellipse, Fix, SiteUse
from otdoa_app.positioning.survey.summary import Mast, SurveyedCell, SurveySummary, WayPoint
from otdoa_app.receiver.records import HeardCell, Reception, Spectrum
from otdoa_app.toa.records import Correlation, Tap

WGS84 = Geod(ellps="WGS84")
HOME = (-33.87, 151.21)
START = datetime(2026, 3, 1, 12, tzinfo=UTC)
HEIGHT_M = 1.5
ELLIPSE = Ellipse(12.0, 5.0, 30.0)
SIB1 = Sib1(("206-01", "206-10"), 65535, 268_435_455, 20)
#: Markup, a formula, mathtext, rich's markup, a terminal escape, a break and a lone surrogate.
AWKWARD = '=<b x="1">&amp;$\\bad{$[red]\x1b[2J\n\udcffÅ東'

_CORRELATION = Correlation(-5e-6, 1.3e-7, tuple(np.abs(np.sinc(np.arange(-38, 90) / 42)).tolist()))
_SPECTRUM = Spectrum(-960e3, 3750.0, tuple((-70 + np.sin(np.arange(512))).tolist()))


def moved(place, azimuth_deg, distance_m):
    lon, lat, _ = WGS84.fwd(place[1], place[0], azimuth_deg, distance_m)
    return lat, lon


def apart_m(one, other):
    return WGS84.inv(one[1], one[0], other[1], other[0])[2]


def heard(pci, toa_s=0.004, **changes):
    taps = (Tap(0.0, 0.0), Tap(1.6e-6, -6.0))
    mib = Mib.build("inband-different-pci", value_tag=31)
    cell = HeardCell(
        pci, -4891300.0, toa_s, 2e-8, "nprs", 1023, mib, -103.2, -21.0, -14.5, taps, _CORRELATION, 9
    )
    return replace(cell, **changes)


def scanned(*cells, **changes):
    result = CellsResult(
        capture="a.npz",
        status="ok",
        time_utc=START,
        center_freq_hz=2146e6,
        reference=Position(*HOME),
        reception=Reception(cells, clock_ppm=-8.0),
    )
    return replace(result, **changes)


def fixed(at=HOME, *, around=None, site_count=5, sectors=1, name="Mast", number=0, ellipse=ELLIPSE):
    """A fix `at` a place, 3 m north of its reference. The last site is left out, 1.2 km late."""
    sites, cells, uses, ranges_m = [], [], [], []
    for index in range(site_count):
        place = moved(around or at, 360 * index / site_count + 10, 700 + 250 * index)
        used = index < site_count - 1
        ranges_m.append(math.hypot(apart_m(at, place), 60 - HEIGHT_M) + (0 if used else 1200))
        pcis = tuple(range(index * sectors, (index + 1) * sectors))
        label = f"{name} {index}"
        sites.append(SiteUse(label, *place, 60.0, pcis, used, ranges_m[-1] - ranges_m[0]))
        for pci in pcis:
            cells.append(heard(pci, 0.004 + ranges_m[-1] / 299_792_458, offset_hz=6484.0))
            reason = None if used else f"{label} is 4 us late"
            uses.append(CellUse(pci, used, reason, label, index, 0.4 if used else 1200.0))
    return LocateResult(
        capture=f"captures/20260301T12{number:04}.000Z.npz",
        status="fix",
        warnings=(f"{sites[-1].name} does not fit the others, and is left out",),
        time_utc=START + timedelta(seconds=5 * number),
        center_freq_hz=806.2e6,
        reference=Position(*moved(at, 180, 3)),
        reception=Reception(tuple(cells), clock_ppm=-8.0, nprs="every 160 ms"),
        fix=Fix("fix", None, (Candidate(*at, ellipse, 0.9),), tuple(uses), tuple(sites), True),
        error_m=3.0,
        spectrum=_SPECTRUM,
    )


def unfixed(reason="only two sites were heard", **settings):
    result = fixed(**settings)
    fix = replace(result.fix, status="no_fix", reason=reason, candidates=(), checked=False)
    return replace(result, status="no_fix", reason=reason, fix=fix, error_m=None)


def ambiguous(**settings):
    result = fixed(**settings)
    other = Candidate(*moved(HOME, 70, 2600), Ellipse(400.0, 20.0, 70.0), 30.0)
    fix = replace(result.fix, status="ambiguous", candidates=(*result.candidates, other))
    return replace(result, status="ambiguous", reason="two places fit", fix=fix, error_m=None)


def failed():
    reason = "b.npz: the file is empty"
    return LocateResult(capture="b.npz", status="error", reason=reason, reception=Reception())


def silent():
    """Noise, with no stored position or time: there is nothing to draw."""
    fix = Fix("no_fix", "no cell was heard")
    return LocateResult(
        capture="c.npz", status="no_fix", reason=fix.reason, reception=Reception(), fix=fix
    )


def drive(count, **settings):
    """Round a circle of 400 m, with every 25th capture giving no fix."""
    return [
        (unfixed if number % 25 == 24 else fixed)(
            at=moved(HOME, 330 * number / count, 400), around=HOME, number=number, **settings
        )
        for number in range(count)
    ]


def logged(pci, carrier, toa_s=math.nan, level_db=-71.5, **changes):
    """A cell as a table gives it."""
    nan, nothing = math.nan, Correlation(0.0, 0.0, ())
    cell = HeardCell(pci, nan, toa_s, nan, "nrs", None, None, level_db, nan, nan, (), nothing, nan)
    return replace(cell, carrier=carrier, **changes)


def epoch(number=0, at=HOME, *, carrier="op2", sites=()):
    """A table's epoch, located by a survey and a track 3 m north of its reference.

    PCI 7 is on both carriers, and twice on the second. The strongest cell has no arrival time.
    """
    cells = (
        logged(3, "op1"),
        logged(7, "op1", 0.004, enb="300043"),
        logged(7, carrier, 0.0071),
        logged(9, "op1", 0.004002, math.nan),
        logged(7, carrier, 0.0021003),
    )
    uses = tuple(
        CellUse(c.pci, k < 4, None if k < 4 else "not surveyed", carrier=c.carrier, toa_s=c.toa_s)
        for k, c in enumerate(cells)
    )
    candidate = Candidate(*at, Ellipse(60.0, 40.0, 30.0), math.nan)
    return LocateResult(
        capture="logs/oslo.csv",
        epoch=number,
        status="fix",
        reference=Position(*moved(at, 180, 3)),
        reception=Reception(cells),
        fix=Fix("fix", None, (candidate,), uses, sites, surveyed=True, tracked=True),
        error_m=3.0,
    )


def journey(count):
    """Epochs round a circle of 400 m."""
    return [epoch(number, moved(HOME, 330 * number / count, 400)) for number in range(count)]


def surveyed(at=HOME, *, name="Tower", carrier="op2", count=41):
    """A way that runs east for 10 m a point, and a second outing of one point that heard nothing.

    Cell 0 fades by 1 dB a point from -50 dBm, and cell 1 stays at -70.5. Cell 2 is on a mast far
    away, and is heard with no level at the start alone. Cell 3 has no mast.
    """
    masts = (
        Mast(name, *moved(at, 0, 100), 20.0, Ellipse(49.0, 20.0, 30.0)),
        Mast("Far", *moved(at, 180, 5000), 900.0, Ellipse(2200.0, 800.0, 0.0)),
    )
    cells = (
        SurveyedCell(7, "op1", 0, 90.0, count, -50.0, "206-01", "1048575", 268_435_455),
        SurveyedCell(7, carrier, 0, None, count, -70.5),
        SurveyedCell(300, carrier, 1, 359.99, 1, None),
        SurveyedCell(11, "op1", None, None, 0, None),
    )
    way = []
    for step in range(count):
        levels = sorted([(0, -50.0 - step), (1, -70.5)], key=lambda pair: -pair[1])
        levels += [(2, math.nan)] * (step == 0)
        time = START + timedelta(seconds=step)
        way.append(WayPoint(*moved(at, 90, 10 * step), 0, time, tuple(levels)))
    way.append(WayPoint(*moved(at, 180, 50), 1, None, ()))
    return SurveySummary(masts, cells, tuple(way), 10.0 * (count - 1), "dBm", (f"{name} moved",))
