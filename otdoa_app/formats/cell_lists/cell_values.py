"""From a cell list's table to the checked values of its cells."""

import re
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.drive_logs import refuse_drive_log
from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import BIT_STRINGS, Column, may_have_lost_zeros
from otdoa_app.formats.tables.coordinates.places import read_places
from otdoa_app.formats.tables.identities import read_identities
from otdoa_app.formats.tables.kinds import CELL_LIST, NPRS_ROLES
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.tables.values import Values, start_values, warn_of_absent_titles
from otdoa_app.formats.text import quoted
from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule

#: The `pci` of a row that has only a cell identity or an eNB.
NO_PCI = -1
#: Each column of a schedule, and its field in an NprsSchedule.
SCHEDULE_FIELDS = {
    "nprs_bitmap": "bitmap",
    "nprs_period_ms": "period_ms",
    "nprs_start_eighths": "start_eighths",
    "nprs_length_ms": "length_ms",
    "nprs_muting_a": "muting_a",
    "nprs_muting_b": "muting_b",
}
_PLAIN_ROLES = (
    *("name", "azimuth_deg", "earfcn", "sigma_m", "offset_ns", "offset_sigma_ns", "offset_time"),
    *("drift_ppb", "drift_sigma_ppb", *NPRS_ROLES),
)
#: A place that was estimated from phones' reports lies somewhere in the cell, and a cell in a town
#: is some hundreds of metres across. We chose this floor; we have no true masts to measure it on.
_MIN_CROWD_SIGMA_M = 500.0
#: OpenCelliD's `range` is the radius that holds the reports. The mast is taken to lie anywhere in
#: that disc, whose standard deviation along an axis is half of its radius.
_SIGMA_PER_RANGE = 0.5
#: Titles that suggest something we would use, had we understood them.
_NEAR_MISS = re.compile(r"(nprs|offset|drift|sigma)(?!.*db$)")
_NEAR_HEIGHT = re.compile(r"(antenna)?(height|altitude|elevation)|altm?$")


def read_cell_values(table: Table) -> Values:
    """Each row has a place, and a PCI or `NO_PCI`. The role `nprs` holds its NprsHint."""
    doubt = refuse_drive_log(table)
    values = start_values(table)
    if doubt:
        values.warn([], doubt)
    read_places(values, table.options.crs, of_masts=True)
    values.read(_PLAIN_ROLES)
    _read_heights(values)
    _check_zeros(values)
    _read_hints(values)
    has_pcis = _has_pcis(values)
    # A row with a PCI may number its cell in any way, so no eNB is made from that number.
    read_identities(values, derive_enb=[pci is None or not has_pcis for pci in values.of("pci")])
    _choose_sigmas(values, rough=not has_pcis or exports.is_opencellid(table.header))
    values.drop_faulty()
    _drop_incomplete(values, has_pcis=has_pcis)
    _warn_of_unused_columns(values)
    return values


def _has_pcis(values: Values) -> bool:
    """An export that lacks them may write 0 for each, which three masts cannot all send."""
    pcis = set(values.of("pci")) - {None}
    return bool(pcis) and (pcis != {0} or len(set(values.of("lat"))) <= 2)


def _drop_incomplete(values: Values, *, has_pcis: bool) -> None:
    table = values.table
    if has_pcis or not values.lines:
        pcis = values.of("pci")
        named = zip(pcis, values.of("plmn"), values.of("cell_id"), strict=True)
        pcis = [NO_PCI if pci is None and plmn and cell else pci for pci, plmn, cell in named]
        if lines := [line for line, pci in zip(values.lines, pcis, strict=True) if pci == NO_PCI]:
            values.warn(lines, "there is no PCI, so it is used only where its SIB1-NB decodes")
    else:
        pcis = [None if enb is None else NO_PCI for enb in values.of("enb")]
        if NO_PCI not in pcis:
            raise OtdoaError(
                f"{table.source}: the list has no PCIs, and no 28-bit cell identities to use "
                "instead; add a pci column (`otdoa scan` shows them), or name yours with "
                "--column pci=TITLE"
            )
        values.warn(
            [],
            "the list has no PCIs, so only cells whose SIB1-NB decodes are matched to it, by "
            "their identities. If a column does hold PCIs, name it with --column pci=TITLE",
        )
    values.by_role["pci"] = pcis
    rows = zip(values.lines, pcis, values.of("lat"), strict=True)
    values.drop(
        values.left_out + [line for line, pci, lat in rows if pci is None or lat is None],
        "left out, as not a cell with a PCI and a position",
    )
    if not values.lines:
        causes = "".join(f" ({one.removeprefix(table.source)[2:]})" for one in values.warnings[:1])
        raise OtdoaError(
            f"{table.source}: the list has no LTE or NB-IoT cell{causes}; "
            "add a row with a PCI, a latitude and a longitude for each"
        )


def _read_heights(values: Values) -> None:
    """A word such as "indoor" or "roof" gives no height, and leaves the rest of its row good."""
    if (column := values.table.chosen.get("height_m")) is None:
        return
    before = set(values.faults)
    values.read(["height_m"])
    fields = zip(values.lines, values.fields(column), strict=True) if values.faults else ()
    words = [line for line, text in fields if line in values.faults and not re.search(r"\d", text)]
    values.take_as_blank({line: values.faults.pop(line) for line in words if line not in before})


def _choose_sigmas(values: Values, *, rough: bool) -> None:
    """The stated `sigma_m`, else that of a `rough` place; but no less than its rounding leaves.

    A stated 0 says that the place is exact, however few its decimals.
    """
    stated_m, keys = values.of("sigma_m"), list(map(title_key, values.table.header))
    if rough:
        ranges_m = [None] * len(values.lines)
        if "range" in keys:
            ranges_m = values.parse(Column("range_m", keys.index("range"), "range"))[0]
        stated_m = [
            max(_MIN_CROWD_SIGMA_M, _SIGMA_PER_RANGE * (range_m or 0)) if one is None else one
            for one, range_m in zip(stated_m, ranges_m, strict=True)
        ]
    values.by_role["sigma_m"] = [
        floor_m if one is None else max(one, floor_m or 0) if one else None
        for one, floor_m in zip(stated_m, values.of("place_sigma_m"), strict=True)
    ]


def _check_zeros(values: Values) -> None:
    """A spreadsheet turns 0011 into 11. A bit string that kept its zero shows that none did."""
    chosen = values.table.chosen
    bits = {chosen[role]: values.fields(chosen[role]) for role in BIT_STRINGS if role in chosen}
    if any(re.fullmatch(r"0[01]+", text.strip()) for texts in bits.values() for text in set(texts)):
        return
    for column, fields in bits.items():
        for text in dict.fromkeys(fields):
            if may_have_lost_zeros(column.role, text):
                raise values.table.error(
                    values.lines[fields.index(text)],
                    f"column {quoted(column.title)}: a spreadsheet may have stripped leading zeros "
                    f"from {quoted(text.strip())}; write 0b before all of its bits, as in 0b0110",
                )


def _read_hints(values: Values) -> None:
    if values.by_role.keys().isdisjoint(NPRS_ROLES):
        return
    rows = list(zip(*map(values.of, NPRS_ROLES), strict=True))
    hints, causes = {}, {}
    for row in set(rows):
        try:
            hints[row] = _hint(*row)
        except ValueError as error:
            causes[row] = str(error)
    pairs = zip(values.lines, rows, strict=True)
    values.reject({line: causes[row] for line, row in pairs if row in causes})
    values.by_role["nprs"] = list(map(hints.get, rows))


def _hint(
    identity: int | None, kind: int | None, sequence_info: int | None, *plan: Any
) -> NprsHint:
    named = zip(SCHEDULE_FIELDS.values(), plan, strict=True)
    stated = {name: value for name, value in named if value is not None}
    if "period_ms" not in stated and stated.keys() & {"start_eighths", "length_ms"}:
        raise ValueError("an NPRS start or length needs nprs_period_ms")
    schedule = NprsSchedule(**stated) if stated else None
    return NprsHint(identity, None if kind is None else kind == 2, sequence_info, schedule)


def _warn_of_unused_columns(values: Values) -> None:
    table = values.table
    warn_of_absent_titles(values, CELL_LIST.roles)
    known = {column.index for column in table.columns}
    for index, title in enumerate(table.header):
        key = title_key(title)
        if index not in known and _NEAR_MISS.match(key):
            advice = "name it as we do, with its unit (offset_ns, sigma_m, nprs_id and so on)"
        elif "height_m" not in table.chosen and _NEAR_HEIGHT.match(key):
            advice = "name it height_m and give the receiver's --height on the same datum"
        else:
            continue
        values.warn([], f"the column {quoted(title.strip())} is not used; to use it, {advice}")
