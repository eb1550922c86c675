"""Scenario files: the built-in ones and users' own."""

import tomllib
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.nbiot.mib import ANCHOR_SEQUENCE_INFOS
from otdoa_app.simulation import settings
from otdoa_app.simulation.settings import MAX_SITES, Scenario, SitePlan
from otdoa_app.simulation.values import read_table, suggest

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
        tables = tomllib.loads("\n".join(content.splitlines()))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"not valid TOML: {error}. Text needs straight quotes, and numbers a decimal point "
            "and no unit, as in freq_hz = 806.2e6"
        ) from None
    base = tables.pop("extends", None)
    return tables if base is None else _merge(_parse(builtin_text(str(base))), tables)


def _merge(base: Tables, changes: Tables) -> Tables:
    """Tables merge key by key. Sites, whether listed or generated, replace those of `base`."""
    replaced = {"site": "layout", "layout": "site"}
    merged = {key: value for key, value in base.items() if replaced.get(key) not in changes}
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
    top = read_table(Scenario, tables, "the top of the file", others=[*_TABLES, "site", "variant"])
    parts: Tables = {
        key: read_table(record, tables[key], f"[{key}]")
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
    _check_signal(scenario)
    return scenario


def _read_site(table: Tables, where: str) -> SitePlan:
    site = read_table(SitePlan, table, where)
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
    if (scenario.layout is None) == (not scenario.sites):
        raise ValueError("a scenario needs either a [layout] or some [[site]] tables, not both")
    if (scenario.lat is None) != (scenario.lon is None):
        raise ValueError("the centre needs both lat and lon")
    if scenario.lat is None and any(site.lat is not None for site in scenario.sites):
        raise ValueError("sites with coordinates need the receiver's lat and lon above all tables")
    pcis = [pci for site in scenario.sites for pci in site.pci or ()]
    for pci in pcis:
        if pcis.count(pci) > 1:
            raise ValueError(f"two cells have PCI {pci}; give each its own")


def _check_signal(scenario: Scenario) -> None:
    carrier, nprs = scenario.carrier, scenario.nprs
    if carrier.mode == "inband-same-pci" and carrier.sequence_info not in ANCHOR_SEQUENCE_INFOS:
        raise ValueError(
            f"the MIB-NB cannot tell sequence_info {carrier.sequence_info}; set mode to "
            f'"inband-different-pci", or use one of {ANCHOR_SEQUENCE_INFOS}'
        )
    if carrier.four_lte_ports and carrier.mode != "inband-different-pci":
        raise ValueError('four_lte_ports needs mode = "inband-different-pci"')
    if nprs is None:
        return
    if carrier.inband and nprs.bitmap is None:
        raise ValueError('in-band NPRS needs Part A: add bitmap = "0111001110" to [nprs]')
    for site in range(max(len(nprs.muting_a), len(nprs.muting_b))):
        nprs.schedule(site)
