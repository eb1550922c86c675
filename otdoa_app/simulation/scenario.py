"""Scenario files: the built-in ones and users' own."""

import tomllib
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.nbiot.grid import SFN_COUNT, SUBFRAMES
from otdoa_app.nbiot.mib import ANCHOR_SEQUENCE_INFOS
from otdoa_app.nbiot.npdsch import BLOCK_BITS
from otdoa_app.nbiot.sib1 import encode_sib1
from otdoa_app.simulation import earth, settings
from otdoa_app.simulation.settings import MAX_RANGE_M, MAX_SITES, Scenario, SitePlan
from otdoa_app.simulation.values import read_table, readers_of, suggest

__all__ = ["DEFAULT_SCENARIO", "Scenario", "builtin_names", "builtin_text", "load_scenario"]

DEFAULT_SCENARIO = "demo"
_FOLDER = resources.files("otdoa_app.simulation") / "scenarios"
_MAX_BYTES = 1_000_000
_TABLES = {
    "carrier": settings.Carrier,
    "nprs": settings.Nprs,
    "channel": settings.Channel,
    "receiver": settings.Receiver,
    "every_site": settings.SiteSettings,
    "layout": settings.Layout,
    "city": settings.City,
}
_LISTS = ("site", "variant")
#: The ways to give a scenario its sites.
_SITE_SOURCES = {"site", "layout", "city"}
#: Where each key belongs, for the message about one that is elsewhere.
_HOMES = (
    dict.fromkeys(readers_of(SitePlan), "in a [[site]]")
    | {key: f"in [{table}]" for table, record in _TABLES.items() for key in readers_of(record)}
    | dict.fromkeys([*readers_of(Scenario), "extends"], "above the first table")
)
_DECIDED_BY_CITY = {
    "every_site": ("height_m", "level_db", "profile"),
    "channel": ("doppler_hz", "shadowing_db", "max_level_db"),
    "receiver": ("height_m", "within_m", "step_m", "heading_deg", "turn_deg"),
}
Tables = dict[str, Any]


def builtin_names() -> list[str]:
    files = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def builtin_text(name: str) -> str:
    """A built-in scenario's file, for a user to copy and edit."""
    if name not in builtin_names():
        raise OtdoaError(
            f"no built-in scenario is named {name!r}; {suggest(name, builtin_names())}"
        )
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def load_scenario(name_or_path: str | Path) -> Scenario:
    """The built-in scenario of that name, or else the one in that TOML file."""
    source = str(name_or_path)
    content = builtin_text(source) if source in builtin_names() else _read_file(source)
    try:
        tables = _parse(content)
        scenario = _build(Path(source).stem, tables)
        variants = [_merge(tables, changes) for changes in _table_list(tables, "variant")]
        return replace(scenario, variants=tuple(_build(scenario.name, each) for each in variants))
    except (ValueError, OtdoaError) as error:
        raise OtdoaError(f"{source}: {error}") from None


def _read_file(source: str) -> str:
    try:
        with Path(source).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        hint = suggest(Path(source).stem, builtin_names())
        raise OtdoaError(f"{source} is neither a file nor a built-in scenario; {hint}") from None
    except OSError as error:
        raise OtdoaError(f"{source}: cannot read the scenario: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise OtdoaError(f"{source} is too large to be a scenario; give a TOML file or a name")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise OtdoaError(f"{source} is not UTF-8 text; save the scenario as UTF-8") from None


def _parse(content: str) -> Tables:
    """The file's tables, laid over those of the built-in scenario that it extends."""
    try:
        # Text pasted from a web page brings no-break spaces, which look like any other.
        tables = tomllib.loads("\n".join(content.replace("\xa0", " ").splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"not valid TOML: {error}. Text needs straight quotes, and numbers a decimal point "
            "and no unit, as in freq_hz = 806.2e6"
        ) from None
    if "extends" not in tables:
        return tables
    base = _parse(builtin_text(str(tables.pop("extends"))))
    # What the file itself says also overrides the variants that it inherits.
    base["variant"] = [_merge(variant, tables) for variant in base.get("variant", [])]
    return _merge(base, tables)


def _merge(base: Tables, changes: Tables) -> Tables:
    """Tables merge key by key. Sites, however they are given, replace those of `base`."""
    replaced = _SITE_SOURCES - changes.keys() if _SITE_SOURCES & changes.keys() else set()
    merged = {key: value for key, value in base.items() if key not in replaced}
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both else value
    return merged


def _table_list(tables: Tables, key: str) -> list[Tables]:
    entries = tables.get(key, [])
    if not isinstance(entries, list) or not all(isinstance(each, dict) for each in entries):
        raise ValueError(f"start each {key} with a line that reads [[{key}]], in double brackets")
    if len(entries) > MAX_SITES:
        raise ValueError(f"there are {len(entries)} of [[{key}]]; the limit is {MAX_SITES}")
    return entries


def _build(name: str, tables: Tables) -> Scenario:
    known = [*_TABLES, *_LISTS]
    plain = {key: value for key, value in tables.items() if key not in known}
    for key, value in plain.items():
        if isinstance(value, dict | list) and key not in _HOMES:
            raise ValueError(f"there is no table {key!r:.60}; {suggest(key, known)}")
    top = read_table(Scenario, plain, "the top of the file", _HOMES)
    parts: Tables = {
        key: read_table(record, tables[key], f"[{key}]", _HOMES)
        for key, record in _TABLES.items()
        if key in tables
    }
    if "nprs" in parts and not parts["nprs"].enabled:
        del parts["nprs"]
    sites = tuple(
        _read_site(tables.get("every_site", {}) | table, f"[[site]] number {place}")
        for place, table in enumerate(_table_list(tables, "site"), 1)
    )
    scenario = replace(top, name=name, sites=sites, **parts)
    _check_sites(scenario)
    if scenario.city:
        _check_city(tables)
    _check_carrier(scenario.carrier, tables.get("carrier", {}))
    if scenario.nprs:
        _check_nprs(scenario.nprs, scenario.carrier)
    return scenario


def _read_site(table: Tables, where: str) -> SitePlan:
    site = read_table(SitePlan, table, where, _HOMES)
    placed_by = table.keys() & {"lat", "lon", "range_m", "bearing_deg"}
    if placed_by not in ({"lat", "lon"}, {"range_m", "bearing_deg"}):
        raise ValueError(f"{where} needs either lat and lon, or range_m and bearing_deg")
    for key, values in (("pci", site.pci), ("nprs_id", site.nprs_id)):
        if values is not None and len(values) != site.cell_count:
            raise ValueError(
                f"{where} has {len(values)} of {key} for {site.cell_count} of azimuth_deg; "
                "give one of each for every sector"
            )
    return site


def _check_sites(scenario: Scenario) -> None:
    if scenario.city and (scenario.layout or scenario.sites):
        raise ValueError("a [city] has sites of its own; remove the [layout] or [[site]] tables")
    if not scenario.city and (scenario.layout is None) == (not scenario.sites):
        raise ValueError("a scenario needs either a [layout] or some [[site]] tables, not both")
    if (scenario.lat is None) != (scenario.lon is None):
        raise ValueError("the centre needs both lat and lon")
    for place, site in enumerate(scenario.sites, 1):
        if site.lat is None or site.lon is None:
            continue
        if scenario.lat is None or scenario.lon is None:
            raise ValueError("sites with coordinates need the receiver's lat and lon above them")
        apart_m = earth.distance_m(
            Position(scenario.lat, scenario.lon), Position(site.lat, site.lon)
        )
        if apart_m > MAX_RANGE_M:
            raise ValueError(
                f"[[site]] number {place} is {apart_m / 1000:.0f} km from the centre, over the "
                f"limit of {MAX_RANGE_M / 1000:.0f} km; check the lat and lon of both"
            )
    pcis = [pci for site in scenario.sites for pci in site.pci or ()]
    for pci in pcis:
        if pcis.count(pci) > 1:
            raise ValueError(
                f"two cells have PCI {pci}; give each its own, and write reuse_pci = true above "
                "the first table if the last site is to send the first one's"
            )


def _check_city(tables: Tables) -> None:
    for table, keys in _DECIDED_BY_CITY.items():
        for key in keys:
            if key in tables.get(table, {}):
                raise ValueError(f"the [city] decides {key}; remove it from [{table}]")


def _check_carrier(carrier: settings.Carrier, table: Tables) -> None:
    for key in ("sequence_info", "lte_db"):
        if key in table and not carrier.inband:
            raise ValueError(f'{key} needs mode = "inband-same-pci" or "inband-different-pci"')
    if carrier.mode == "inband-same-pci" and carrier.sequence_info not in ANCHOR_SEQUENCE_INFOS:
        raise ValueError(
            f"the MIB-NB cannot tell sequence_info {carrier.sequence_info}; set mode to "
            f'"inband-different-pci", or use one of {ANCHOR_SEQUENCE_INFOS}'
        )
    if carrier.four_lte_ports and carrier.mode != "inband-different-pci":
        raise ValueError('four_lte_ports needs mode = "inband-different-pci"')
    if sib1 := carrier.identity(0):
        try:
            encode_sib1(sib1, 0, BLOCK_BITS[carrier.sib1_scheduling // 3], inband=carrier.inband)
        except ValueError as error:
            raise ValueError(f"{error}; give fewer of plmn, or add 3 to sib1_scheduling") from None


def _check_nprs(nprs: settings.Nprs, carrier: settings.Carrier) -> None:
    if carrier.inband and nprs.bitmap is None:
        raise ValueError('in-band NPRS needs Part A: add bitmap = "0111001110" to [nprs]')
    for site in range(max(len(nprs.muting_a), len(nprs.muting_b))):
        nprs.schedule(site)
    if nprs.period_ms is None and (nprs.start_eighths or nprs.length_ms != settings.Nprs.length_ms):
        raise ValueError("start_eighths and length_ms in [nprs] need period_ms")
    counts = np.arange(SFN_COUNT * SUBFRAMES)
    if not nprs.reserved(nprs.schedule(0), counts).any():
        raise ValueError(
            "[nprs] leaves no subframe for NPRS; NPBCH has subframe 0 and NPSS subframe 5"
        )
