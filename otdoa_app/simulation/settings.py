"""Everything that a scenario file can set: one record a table, with limits and defaults."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from otdoa_app.arrays import Bools, Ints
from otdoa_app.nbiot.bands import BANDS, CHANNEL_RASTER_HZ
from otdoa_app.nbiot.grid import PCI_COUNT, SUBFRAMES
from otdoa_app.nbiot.mib import MODES, Mode
from otdoa_app.nbiot.nprs import IDENTITY_COUNT, SEQUENCE_INFO_COUNT, NprsFormat
from otdoa_app.nbiot.schedule import SIB1_SCHEDULINGS, NprsSchedule
from otdoa_app.nbiot.sib1 import MAX_PLMNS, Sib1
from otdoa_app.simulation.city import DRIVES
from otdoa_app.simulation.fading import PROFILES
from otdoa_app.simulation.values import Span, choice, flag, number, plmn_code, several, span, text

MAX_DURATION_S = 3600.0
MAX_SITES = 168
MAX_CAPTURES = 100_000
_MAX_SECTORS = 6
MAX_RANGE_M = 100e3
#: What a cell announces when its frequency lies in no band.
_FALLBACK_BAND = 20
_read_lat = number(-90, 90)
_read_lon = number(-180, 180)
_read_direction = number(-360, 360)
_read_late_ns = span(-1e7, 1e7)


@dataclass(frozen=True)
class Carrier:
    """What all cells send alike."""

    freq_hz: Annotated[float, number(100e6, 6000e6)] = 806.2e6
    mode: Annotated[Mode, choice(MODES)] = "standalone"
    ports: Annotated[int, number(1, 2, whole=True)] = 2
    evm: Annotated[float, number(0, 0.5)] = 0.03
    #: In-band only: the carrier's place in LTE's band, and whether that has four CRS ports.
    sequence_info: Annotated[int, number(0, SEQUENCE_INFO_COUNT - 1, whole=True)] = 135
    four_lte_ports: Annotated[bool, flag] = False
    #: The host's CRS and control region against NRS, which operators boost.
    lte_db: Annotated[float, number(-30, 10)] = -5.0
    #: What SIB1-NB tells. 001-01 is the code of test networks; the band follows from `freq_hz`.
    plmn: Annotated[tuple[str, ...], several(plmn_code, MAX_PLMNS)] = ("001-01",)
    tac: Annotated[int, number(0, 2**16 - 1, whole=True)] = 1
    band: Annotated[int | None, number(1, 256, whole=True)] = None
    #: Whether SIB1-NB is sent, and if so with which scrambling.
    sib1: Annotated[str, choice(["current", "early", "none"])] = "current"
    #: The MIB-NB's schedulingInfoSIB1. The recorded public networks send 2.
    sib1_scheduling: Annotated[int, number(0, SIB1_SCHEDULINGS - 1, whole=True)] = 2

    @property
    def inband(self) -> bool:
        return self.mode.startswith("inband")

    def identity(self, cell_id: int) -> Sib1 | None:
        """The SIB1-NB of one of its cells."""
        bands = (
            band
            for band, (low_mhz, first, last) in BANDS.items()
            if 0 <= self.freq_hz - low_mhz * 1e6 < (last + 1 - first) * CHANNEL_RASTER_HZ
        )
        band = self.band or next(bands, _FALLBACK_BAND)
        return None if self.sib1 == "none" else Sib1(self.plmn, self.tac, cell_id, band)


@dataclass(frozen=True)
class Nprs:
    """The network's positioning reference signal."""

    enabled: Annotated[bool, flag] = True
    #: On a standalone or guard-band carrier a device expects only Type 2 (TS 37.355 PRS-Info-NB).
    type: Annotated[int, number(1, 2, whole=True)] = 1
    bitmap: Annotated[str | None, text] = None
    period_ms: Annotated[int | None, number(160, 2560, whole=True)] = None
    start_eighths: Annotated[int, number(0, 7, whole=True)] = 0
    length_ms: Annotated[int, number(10, 2560, whole=True)] = 10
    #: The subframe numbers that NPRS is kept to, whatever Parts A and B allow.
    subframes: Annotated[tuple[int, ...], several(number(0, 9, whole=True), SUBFRAMES)] = tuple(
        range(SUBFRAMES)
    )
    #: Patterns that are dealt to the sites in turn.
    muting_a: Annotated[tuple[str | None, ...], several(text, MAX_SITES)] = (None,)
    muting_b: Annotated[tuple[str | None, ...], several(text, MAX_SITES)] = (None,)
    #: Whether the cell list tells the type and the in-band sequence position.
    listed: Annotated[bool, flag] = True

    def schedule(self, site: int) -> NprsSchedule:
        return NprsSchedule(
            self.bitmap,
            self.period_ms,
            self.start_eighths,
            self.length_ms,
            self.muting_a[site % len(self.muting_a)],
            self.muting_b[site % len(self.muting_b)],
        )

    def reserved(self, schedule: NprsSchedule, counts: Ints, sib1: Bools | None = None) -> Bools:
        return schedule.reserved(counts, sib1) & np.isin(counts % SUBFRAMES, self.subframes)

    def form(self, carrier: Carrier) -> NprsFormat:
        info = carrier.sequence_info if carrier.inband else None
        return NprsFormat(info, self.type == 2, self.bitmap is not None, carrier.four_lte_ports)


@dataclass(frozen=True)
class Channel:
    """How signals weaken and fade on their way."""

    doppler_hz: Annotated[float, number(0, 500)] = 3.0
    #: An element's level over the noise, were there no loss.
    budget_db: Annotated[float, number(0, 250)] = 143.2
    shadowing_db: Annotated[float, number(0, 20)] = 8.0
    max_level_db: Annotated[float, number(-60, 90)] = 45.0
    #: One still echo of each site, alike on all its ports: its power and delay against the rest.
    echo_db: Annotated[Span | None, span(-60, 20)] = None
    echo_ns: Annotated[Span, span(0, 2000)] = (200, 1500)


@dataclass(frozen=True)
class SiteSettings:
    """What [every_site] sets for all sites, and a [[site]] for itself."""

    height_m: Annotated[Span, span(-500, 9000)] = (30, 30)
    #: One cell for each direction; None is a single cell that sends all round.
    azimuth_deg: Annotated[tuple[float, ...] | None, several(_read_direction, _MAX_SECTORS)] = None
    #: Replaces path loss and shadowing.
    level_db: Annotated[Span | None, span(-60, 90)] = None
    profile: Annotated[tuple[str, ...], several(choice(PROFILES), 20)] = ("los",)
    traffic: Annotated[Span, span(0, 1)] = (0.3, 0.3)
    late_ns: Annotated[Span, _read_late_ns] = (0, 0)
    #: TS 36.104 allows a home base station 250 ppb, and a macro one 50.
    drift_ppb: Annotated[Span, span(-250, 250)] = (0, 0)
    free_running: Annotated[bool, flag] = False


@dataclass(frozen=True)
class SitePlan(SiteSettings):
    """One [[site]], at `lat` and `lon` or at `range_m` and `bearing_deg` from the centre."""

    name: Annotated[str | None, text] = None
    enb: Annotated[int | None, number(0, 2**20 - 1, whole=True)] = None
    lat: Annotated[float | None, _read_lat] = None
    lon: Annotated[float | None, _read_lon] = None
    range_m: Annotated[float | None, number(0, MAX_RANGE_M)] = None
    bearing_deg: Annotated[float | None, _read_direction] = None
    pci: Annotated[
        tuple[int, ...] | None, several(number(0, PCI_COUNT - 1, whole=True), _MAX_SECTORS)
    ] = None
    nprs_id: Annotated[
        tuple[int, ...] | None, several(number(0, IDENTITY_COUNT - 1, whole=True), _MAX_SECTORS)
    ] = None

    @property
    def cell_count(self) -> int:
        return len(self.azimuth_deg or [None])


@dataclass(frozen=True)
class Layout:
    """Sites that are generated around the centre."""

    kind: Annotated[str, choice(["ring", "hexagons"])] = "ring"
    sites: Annotated[Span, span(1, MAX_SITES, whole=True)] = (5, 5)
    #: Of a ring's sites from the centre.
    range_m: Annotated[Span, span(10, MAX_RANGE_M)] = (600, 2500)
    #: Between the neighbours of a hexagonal grid.
    spacing_m: Annotated[float, number(10, MAX_RANGE_M / 5)] = 1732.0
    #: Replaces the first site's `late_ns`.
    faulty_ns: Annotated[Span | None, _read_late_ns] = None


@dataclass(frozen=True)
class City:
    """A ray-traced drive, which gives the sites, the route and the channels."""

    drive: Annotated[str, choice(DRIVES)] = "munich-4"
    speed_m_s: Annotated[float, number(0, 100)] = 10.0
    #: The standard deviation of each site's timing, and of each sector's against its site.
    timing_sigma_ns: Annotated[float, number(0, 300)] = 30.0


@dataclass(frozen=True)
class Receiver:
    """The radio, and where it goes from one capture to the next."""

    height_m: Annotated[float, number(-500, 9000)] = 1.5
    within_m: Annotated[float, number(0, MAX_RANGE_M)] = 0.0
    clock_ppm: Annotated[Span, span(-200, 200)] = (-25, 25)
    tuner_hz: Annotated[Span, span(-500e3, 500e3)] = (-150, 150)
    #: The converter's resolution; None leaves the samples unrounded.
    bits: Annotated[int | None, number(4, 24, whole=True)] = None
    #: How many captures the whole route has.
    captures: Annotated[int, number(1, MAX_CAPTURES, whole=True)] = 1
    interval_s: Annotated[float, number(0, 86400)] = 10.0
    step_m: Annotated[float, number(0, 10e3)] = 0.0
    heading_deg: Annotated[float, _read_direction] = 90.0
    turn_deg: Annotated[float, _read_direction] = 0.0


@dataclass(frozen=True)
class Scenario:
    """A checked scenario file. It has one of `layout`, `city` and `sites`."""

    name: str = ""
    description: Annotated[str, text] = ""
    duration_s: Annotated[float, number(0.001, MAX_DURATION_S)] = 1.28
    #: The centre; each seed draws one when it is not given.
    lat: Annotated[float | None, _read_lat] = None
    lon: Annotated[float | None, _read_lon] = None
    #: Whether the PCIs that are drawn for the sites share NPRS subcarriers.
    pci_plan: Annotated[str, choice(["random", "colliding", "apart"])] = "random"
    #: Whether the last site sends the first one's PCI.
    reuse_pci: Annotated[bool, flag] = False
    carrier: Carrier = Carrier()
    nprs: Nprs | None = None
    channel: Channel = Channel()
    receiver: Receiver = Receiver()
    every_site: SiteSettings = SiteSettings()
    layout: Layout | None = None
    city: City | None = None
    sites: tuple[SitePlan, ...] = ()
    variants: tuple["Scenario", ...] = ()

    def for_seed(self, seed: int) -> "Scenario":
        """Successive seeds take the variants in turn."""
        return self.variants[seed % len(self.variants)] if self.variants else self
