"""The network that a scenario and a seed define: its masts, cells and clocks."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.bands import CHANNEL_RASTER_HZ
from otdoa_app.nbiot.grid import FRAME_S, PCI_COUNT, SFN_COUNT
from otdoa_app.nbiot.mib import ANCHOR_SEQUENCE_INFOS, RASTER_OFFSETS_HZ, Mib
from otdoa_app.nbiot.schedule import NprsSchedule
from otdoa_app.nbiot.sib1 import Sib1
from otdoa_app.simulation import earth
from otdoa_app.simulation.city import traced_drive
from otdoa_app.simulation.settings import Carrier, City, Layout, Scenario, SitePlan
from otdoa_app.simulation.streams import stream

#: The MIB-NB counts four hyper-frames.
_COUNT_PERIOD_S = 4 * SFN_COUNT * FRAME_S
#: How far a ring's site strays from even spacing, as a share of that spacing.
_RING_JITTER = 0.25
_NPRS_SHIFTS = 6
#: The first site's eNB is drawn from this range, and the others count up from it.
_FIRST_ENBS = (10_000, 1_000_000)


@dataclass(frozen=True)
class Sector:
    """One cell of a mast."""

    pci: int
    nprs_id: int
    #: None for an antenna that sends all round.
    azimuth_deg: float | None
    mib: Mib
    #: None for a cell that sends no SIB1-NB.
    sib1: Sib1 | None
    #: How much later than its site it sends.
    late_s: float = 0.0


@dataclass(frozen=True)
class Site:
    """A mast. Its subframe n leaves at (n ms + `late_s` - `age_s`) (1 + `drift`)."""

    name: str | None
    position: Position
    sectors: tuple[Sector, ...]
    #: None where path loss decides.
    level_db: float | None
    profile: str
    traffic: float
    schedule: NprsSchedule | None
    #: How long its frame counter has run at time 0: the same for all synchronous sites.
    age_s: float
    late_s: float
    #: How fast its lateness grows.
    drift: float
    #: Its place among the network's sites, from 0.
    number: int


@dataclass(frozen=True)
class Network:
    """All that stays the same from one capture to the next."""

    centre: Position
    sites: tuple[Site, ...]


def draw_network(scenario: Scenario, seed: int, day: int = 0) -> Network:
    """The network of `seed`. `scenario` is that seed's variant.

    Each `day` has other frame timings and SFNs, which synchronous sites still share.
    """
    centre = earth.anywhere(stream("centre", seed))
    if scenario.lat is not None and scenario.lon is not None:
        centre = Position(scenario.lat, scenario.lon)
    plans = list(scenario.sites)
    if scenario.layout is not None:
        plans = _generate(scenario, scenario.layout, stream("layout", seed))
    if scenario.city is not None:
        plans = _on_roofs(scenario, scenario.city, stream("layout", seed))
    pcis = _deal_pcis(plans, scenario, stream("pcis", seed))
    common_age_s = stream("age", seed, *([day] if day else [])).uniform(0, _COUNT_PERIOD_S)
    first_enb = int(stream("enb", seed, *scenario.carrier.plmn[0].encode()).integers(*_FIRST_ENBS))
    sites = []
    for number, plan in enumerate(plans):
        rng = stream("site", seed, number)
        own_age_s = rng.uniform(0, _COUNT_PERIOD_S)
        if day:
            own_age_s = stream("site's age", seed, number, day).uniform(0, _COUNT_PERIOD_S)
        enb = first_enb + number if plan.enb is None else plan.enb
        site = Site(
            name=plan.name,
            position=_place(plan, centre, rng.uniform(*plan.height_m)),
            sectors=_sectors(plan, pcis[number], enb, scenario.carrier, rng),
            traffic=rng.uniform(*plan.traffic),
            schedule=scenario.nprs.schedule(number) if scenario.nprs else None,
            age_s=own_age_s if plan.free_running else common_age_s,
            late_s=rng.uniform(*plan.late_ns) * 1e-9,
            drift=rng.uniform(*plan.drift_ppb) * 1e-9,
            level_db=rng.uniform(*plan.level_db) if plan.level_db else None,
            profile=plan.profile[rng.integers(len(plan.profile))],
            number=number,
        )
        if scenario.city is not None:
            site = _misaligned(replace(site, profile="traced"), scenario.city, rng)
        sites.append(site)
    return Network(centre, tuple(sites))


def _on_roofs(scenario: Scenario, city: City, rng: np.random.Generator) -> list[SitePlan]:
    """The sites that a city was traced from. Each turns its antennas by an angle of its own."""
    plans = []
    for east_m, north_m, height_m in traced_drive(city.drive).sites_m.tolist():
        plan = SitePlan(
            **vars(scenario.every_site),
            range_m=math.hypot(east_m, north_m),
            bearing_deg=math.degrees(math.atan2(east_m, north_m)),
        )
        turn_deg = int(rng.integers(360))
        azimuths_deg = tuple(azimuth + turn_deg for azimuth in plan.azimuth_deg or ())
        plans.append(replace(plan, height_m=(height_m, height_m), azimuth_deg=azimuths_deg or None))
    return plans


def _misaligned(site: Site, city: City, rng: np.random.Generator) -> Site:
    """The site with a Gaussian timing error of its own, and another for each sector."""
    own_s, *sectors_s = rng.normal(0, city.timing_sigma_ns * 1e-9, 1 + len(site.sectors)).tolist()
    sectors = zip(site.sectors, sectors_s, strict=True)
    return replace(
        site,
        late_s=site.late_s + own_s,
        sectors=tuple(replace(sector, late_s=late_s) for sector, late_s in sectors),
    )


def _generate(scenario: Scenario, layout: Layout, rng: np.random.Generator) -> list[SitePlan]:
    """The sites of a ring or of a hexagonal grid."""
    count = int(rng.integers(int(layout.sites[0]), int(layout.sites[1]), endpoint=True))
    if layout.kind == "ring":
        turns = rng.random() + (np.arange(count) + _RING_JITTER * rng.uniform(-1, 1, count)) / count
        places = [(rng.uniform(*layout.range_m), 360 * turn) for turn in turns.tolist()]
    else:
        places = _hexagons(count, layout.spacing_m)
    plans = [
        SitePlan(**vars(scenario.every_site), range_m=range_m, bearing_deg=bearing_deg)
        for range_m, bearing_deg in places
    ]
    if layout.faulty_ns is not None:
        plans[0] = replace(plans[0], late_ns=layout.faulty_ns)
    return plans


def _hexagons(count: int, spacing_m: float) -> list[tuple[float, float]]:
    """Range and bearing of the grid's `count` innermost points; one neighbour lies due north."""
    steps = range(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    points = [a + b * cmath.rect(1, math.pi / 3) for a in steps for b in steps]
    places = [
        (round(abs(point) * spacing_m, 6), round(math.degrees(cmath.phase(point)), 9) % 360)
        for point in points
    ]
    return sorted(places)[:count]


def _place(plan: SitePlan, centre: Position, height_m: float) -> Position:
    """The antenna's place, rounded as a cell list rounds it, so that the list is exact."""
    place = earth.moved(centre, plan.bearing_deg or 0.0, plan.range_m or 0.0, height_m)
    if plan.lat is not None and plan.lon is not None:
        place = Position(plan.lat, plan.lon)
    return Position(round(place.lat_deg, 7), round(place.lon_deg, 7), round(height_m, 1))


def _deal_pcis(
    plans: list[SitePlan], scenario: Scenario, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """Each site's PCIs. Sectors get consecutive ones, from a multiple of 3 as planners do."""
    taken = {pci for plan in plans for pci in plan.pci or ()}
    order: list[int] = rng.permutation(PCI_COUNT).tolist()
    dealt: list[tuple[int, ...]] = []
    for plan in plans:
        step = 3 if plan.cell_count > 1 else 1
        runs = (range(first, first + plan.cell_count) for first in order if first % step == 0)
        free = (
            tuple(run)
            for run in runs
            if run[-1] < PCI_COUNT
            and taken.isdisjoint(run)
            and _follows(scenario.pci_plan, run[0], [pcis[0] for pcis in dealt])
        )
        pcis = plan.pci or next(free, None)
        if pcis is None:
            raise OtdoaError(
                f"{scenario.name}: no PCI is left for site {len(dealt) + 1} with pci_plan = "
                f'"{scenario.pci_plan}"; use fewer sites or sectors'
            )
        dealt.append(pcis)
        taken.update(pcis)
    if scenario.reuse_pci:
        dealt[-1] = (dealt[0][0], *dealt[-1][1:])
    return dealt


def _follows(pci_plan: str, pci: int, earlier: list[int]) -> bool:
    """Whether `pci` shares NPRS's subcarriers with the `earlier` ones as the plan asks."""
    collides = [(pci - other) % _NPRS_SHIFTS == 0 for other in earlier]
    return {"random": True, "colliding": all(collides), "apart": not any(collides)}[pci_plan]


def _mode_info(carrier: Carrier) -> int:
    """The five bits after the MIB-NB's mode, with the raster offset nearest to the carrier's."""
    if carrier.mode == "standalone":
        return 0
    if carrier.mode == "inband-same-pci":
        return ANCHOR_SEQUENCE_INFOS.index(carrier.sequence_info)
    offset_hz = math.remainder(carrier.freq_hz, CHANNEL_RASTER_HZ)
    raster = RASTER_OFFSETS_HZ.index(min(RASTER_OFFSETS_HZ, key=lambda hz: abs(hz - offset_hz)))
    return raster << 3 if carrier.mode == "guardband" else carrier.four_lte_ports << 4 | raster << 2


def _sectors(
    plan: SitePlan, pcis: tuple[int, ...], enb: int, carrier: Carrier, rng: np.random.Generator
) -> tuple[Sector, ...]:
    tag = int(rng.integers(32))
    mib = Mib.build(
        carrier.mode,
        ports=carrier.ports,
        value_tag=tag,
        sib1_scheduling=carrier.sib1_scheduling,
        mode_info=_mode_info(carrier),
    )
    azimuths = [azimuth % 360 for azimuth in plan.azimuth_deg] if plan.azimuth_deg else [None]
    cells = zip(pcis, plan.nprs_id or pcis, azimuths, strict=True)
    return tuple(
        Sector(pci, nprs_id, azimuth, mib, carrier.identity(enb << 8 | number))
        for number, (pci, nprs_id, azimuth) in enumerate(cells, 1)
    )
