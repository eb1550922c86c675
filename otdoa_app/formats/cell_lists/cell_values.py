"""From a cell list's table to checked values, a column at a time, which keeps long lists fast."""

import re
from dataclasses import dataclass, field
from typing import Any

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cell_rows import select_rows
from otdoa_app.formats.tables.columns import BIT_STRINGS, REQUIRED, Column, may_have_lost_zeros
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import title_key
from otdoa_app.formats.text import quoted

#: No distance rests on these, so an odd value (an azimuth of "indoor") need not stop the work.
_LABELS = ("azimuth_deg", "earfcn")
#: Titles that suggest something we would use, had we understood them.
_NEAR_MISS = re.compile(r"(nprs|offset|drift)(?!.*db$)")
_NEAR_HEIGHT = re.compile(r"(antenna)?(height|altitude|elevation)|altm?$")
_HEMISPHERES = {"north_south": ("lat", "N", "S"), "east_west": ("lon", "E", "W")}


@dataclass(frozen=True)
class Values:
    """The rows that are cells. Each role has one value for each line, None for a blank."""

    table: Table
    lines: list[int]
    decimal_mark: str
    by_role: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_values(table: Table) -> Values:
    chosen = table.chosen
    if "minutes" in chosen:
        raise OtdoaError(
            f"{table.source}: the column {quoted(chosen['minutes'].title)} suggests degrees and "
            "minutes in columns of their own; give each coordinate in one column"
        )
    selected = select_rows(table)
    if not selected.rows:
        raise OtdoaError(
            f"{table.source}: the list has no LTE or NB-IoT cell; "
            "add a row with a PCI, a latitude and a longitude for each"
        )
    fields = {column: [row[column.index] for row in selected.rows] for column in table.columns}
    # Coordinates never group thousands, so they show the file's decimal mark.
    mark = "," if "," in "".join(fields[chosen["lat"]] + fields[chosen["lon"]]) else "."
    values = Values(table, selected.lines, mark)
    if selected.left_out:
        _warn(values, selected.left_out, "left out, as not a cell with a PCI and a position")
    for column in table.columns:
        first = chosen[column.role]
        if column is first:
            values.by_role[column.role] = _parse_column(values, column, fields[column])
        elif column.rank == first.rank and column.role not in ("name", "system", *_LABELS):
            _check_twin(values, first, column, fields[column])
    _check_zeros(values, {one: fields[one] for one in chosen.values() if one.role in BIT_STRINGS})
    _apply_hemispheres(values)
    _warn_of_unused_columns(values)
    return values


def _warn(values: Values, lines: list[int], message: str) -> None:
    listed = ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" if lines[5:] else "")
    where = f"{values.table.source}, {'lines' if lines[1:] else 'line'} {listed}"
    values.warnings.append(f"{where}: {message}")


def _parse_column(values: Values, column: Column, fields: list[str]) -> list[Any]:
    if (plain := column.parse_plain(fields, values.decimal_mark)) is not None:
        return plain
    parsed: dict[str, Any] = dict.fromkeys(fields)
    faults = {}
    for text in parsed:
        try:
            parsed[text] = column.parse(text, values.decimal_mark)
            if parsed[text] is None and column.role in REQUIRED:
                raise ValueError("the value is missing; fill it in, or remove the row")
        except ValueError as error:
            faults[text] = f"column {quoted(column.title)}: {error}"
            if column.role not in _LABELS:
                raise values.table.error(values.lines[fields.index(text)], faults[text]) from None
    if faults:
        lines = [line for line, text in zip(values.lines, fields, strict=True) if text in faults]
        _warn(values, lines, f"{next(iter(faults.values()))}; taken as blank")
    return [parsed[text] for text in fields]


def _check_twin(values: Values, first: Column, twin: Column, fields: list[str]) -> None:
    pairs = zip(values.by_role[first.role], _parse_column(values, twin, fields), strict=True)
    for line, (one, other) in zip(values.lines, pairs, strict=True):
        if one != other:
            raise values.table.error(
                line,
                f"the columns {quoted(first.title)} and {quoted(twin.title)} disagree; "
                "rename the one that is not to be used",
            )


def _check_zeros(values: Values, bits: dict[Column, list[str]]) -> None:
    """A spreadsheet turns 0011 into 11. A bit string that kept its zero shows that none did."""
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


def _apply_hemispheres(values: Values) -> None:
    for role, (angle_role, positive, negative) in _HEMISPHERES.items():
        angles = values.by_role[angle_role]
        for place, word in enumerate(values.by_role.get(role, ())):
            letter = (word or "")[:1].upper()
            if letter == negative:
                angles[place] = -abs(angles[place])
            elif letter.isalpha() and (letter != positive or angles[place] < 0):
                raise values.table.error(
                    values.lines[place],
                    f"the hemisphere {quoted(word)} does not fit the {angle_role} of "
                    f"{angles[place]}; write {positive} or {negative} and no sign",
                )


def _warn_of_unused_columns(values: Values) -> None:
    table = values.table
    known = {column.index for column in table.columns}
    for index, title in enumerate(table.header):
        key = title_key(title)
        if index not in known and _NEAR_MISS.match(key):
            advice = "name it as we do, with its unit (offset_ns, drift_ppb, nprs_id and so on)"
        elif "height_m" not in table.chosen and _NEAR_HEIGHT.match(key):
            advice = "name it height_m and give the receiver's --height on the same datum"
        else:
            continue
        values.warnings.append(
            f"{table.source}: the column {quoted(title.strip())} is not used; to use it, {advice}"
        )
