"""From a table's fields to checked values, a column at a time, which keeps long tables fast.

A row with a fault is left out with a warning, unless so many rows have one that it is the file's.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from otdoa_app.formats.tables.columns import Column
from otdoa_app.formats.tables.kinds import IDENTITY_ROLES, LEVEL_ROLES
from otdoa_app.formats.tables.rows import select_rows
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import ignore_option, role_named
from otdoa_app.formats.text import quoted

#: With faults in this share of the rows, the rest cannot be trusted: they may only look right.
_WHOLE_FILE_SHARE = 0.5
#: Two columns of one of these roles may differ, and the first is used.
_MAY_DIFFER = frozenset(
    ("name", "system", "band", "azimuth_deg", "earfcn", "time_utc", "sinr_db", *IDENTITY_ROLES)
)
#: NR's PCIs go on where LTE's end (TS 38.211 7.4.2.1).
_NR_PCI = re.compile(r"\s*(50[4-9]|5[1-9]\d|[6-9]\d\d|100[0-7])([.,]0+)?\s*")
_LISTED_LINES = 5
_LISTED_FAULTS = 5


@dataclass
class Values:
    """The rows that hold data. Each role has one value for each row, None for a blank."""

    table: Table
    rows: list[list[str]]
    lines: list[int]
    decimal_mark: str = "."
    by_role: dict[str, list[Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: For each line that cannot be used, the first reason. `drop_faulty` acts on them.
    faults: dict[int, str] = field(default_factory=dict)
    #: The lines that hold only words, such as units or a heading.
    left_out: list[int] = field(default_factory=list)

    def fields(self, column: Column) -> list[str]:
        index = column.index
        if index >= self.table.width:  # A row may end before an untitled last column.
            return ["".join(row[index : index + 1]) for row in self.rows]
        return [row[index] for row in self.rows]

    def of(self, role: str) -> list[Any]:
        """The role's values, which are all None where the table has no such column."""
        return self.by_role.get(role) or [None] * len(self.lines)

    def parse(self, column: Column) -> tuple[list[Any], dict[int, str]]:
        """The column's values, and the fault of each line whose value is None for one."""
        fields = self.fields(column)
        if (plain := column.parse_plain(fields, self.decimal_mark)) is not None:
            return plain, {}
        parsed: dict[str, Any] = dict.fromkeys(fields)
        causes = {}
        for text in parsed:
            try:
                parsed[text] = column.parse(text, self.decimal_mark)
            except ValueError as error:
                causes[text] = f"column {quoted(column.title)}: {error}"
        pairs = zip(self.lines, fields, strict=True) if causes else ()
        faults = {line: causes[text] for line, text in pairs if text in causes}
        return [parsed[text] for text in fields], faults

    def read(self, roles: Iterable[str], *, dispensable: bool = False) -> None:
        """Fill `by_role` for those of the roles that the table has."""
        for role in filter(self.table.chosen.__contains__, roles):
            first = self.table.chosen[role]
            self.by_role[role], faults = self.parse(first)
            if role in IDENTITY_ROLES:
                pass  # "Cell ID" is often an operator's own code, which is no fault.
            elif dispensable or role in self.table.kind.dispensable:
                self.take_as_blank(faults)
            else:
                self.reject(faults)
            self.check_twins(first)

    def reject(self, faults: dict[int, str]) -> None:
        self.faults = faults | self.faults

    def take_as_blank(self, faults: dict[int, str]) -> None:
        if faults:
            self.warn(list(faults), f"{next(iter(faults.values()))}; taken as blank")

    def warn(self, lines: list[int], message: str) -> None:
        """A warning about some lines, or with none, about the file."""
        listed = ", ".join(map(str, lines[:_LISTED_LINES]))
        if lines[_LISTED_LINES:]:
            listed += f" and {len(lines) - _LISTED_LINES} more"
        where = f", {'lines' if lines[1:] else 'line'} {listed}" if lines else ""
        self.warnings.append(f"{self.table.source}{where}: {message}")

    def drop(self, lines: Collection[int], message: str | None = None) -> None:
        """Leave these lines out, with a warning if there is a message."""
        if not lines:
            return
        if message:
            self.warn(sorted(lines), message)
        dropped = set(lines)
        kept = [line not in dropped for line in self.lines]
        self.rows, self.lines = list(compress(self.rows, kept)), list(compress(self.lines, kept))
        self.by_role = {role: list(compress(one, kept)) for role, one in self.by_role.items()}

    def drop_faulty(self) -> None:
        """Leave out the rows with a fault, or raise OtdoaError if the fault is the whole file's."""
        faults, self.faults = dict(sorted(self.faults.items())), {}
        if not faults:
            return
        total = len(faults.keys() | self.lines)
        if len(faults) >= _WHOLE_FILE_SHARE * total:
            line, cause = next(iter(faults.items()))
            extent = f" ({len(faults)} of its {total} rows have a fault)" if len(faults) > 1 else ""
            raise self.table.error(line, cause + extent)
        lines = list(faults)
        for line in lines[:_LISTED_FAULTS]:
            self.warn([line], f"the row is left out: {faults[line]}")
        if lines[_LISTED_FAULTS:]:
            self.warn(lines[_LISTED_FAULTS:], "left out too, for a fault in each")
        self.drop(lines)

    def check_twins(self, first: Column) -> None:
        """Raises OtdoaError if a column that is as likely to have this role has other values."""
        for twin in self.table.columns if first.role not in _MAY_DIFFER else ():
            if (twin.role, twin.rank) != (first.role, first.rank) or twin is first:
                continue
            pairs = zip(self.lines, self.parse(first)[0], self.parse(twin)[0], strict=True)
            for line, one, other in pairs:
                if one != other and not _same_angle(first.role, one, other):
                    raise self.table.error(
                        line,
                        f"the columns {quoted(first.title)} and {quoted(twin.title)} disagree; "
                        f"choose one with --column {first.role}=TITLE",
                    )


def _same_angle(role: str, one: float | None, other: float | None) -> bool:
    """A list may give each coordinate twice, in decimals and to the second of arc."""
    if role not in ("lat", "lon") or one is None or other is None:
        return False
    return abs(one - other) <= 1 / 3600


def start_values(table: Table) -> Values:
    """The rows of LTE and NB-IoT cells, with their PCIs read. Callers `read` the other roles."""
    selection = select_rows(table)
    values = Values(table, selection.rows, selection.lines, faults=selection.faults)
    values.left_out = selection.left_out
    values.decimal_mark = _decimal_mark(values)
    if selection.other_bands:
        values.warn(
            selection.other_bands,
            "left out, as the band is not one of LTE or NB-IoT; if it is, add "
            + ignore_option(table.chosen["band"].title),
        )
    if selection.bands_assumed:
        values.warn([], "bands written like N8 are taken as NB-IoT's; remove any row that is 5G's")
    if "pci" in table.chosen:
        fields = values.fields(table.chosen["pci"])
        of_nr = set(filter(_NR_PCI.fullmatch, set(fields)))
        lines = [line for line, text in zip(values.lines, fields, strict=True) if text in of_nr]
        if len(lines) < len(fields):
            values.drop(lines, "left out, as a PCI over 503 is not LTE's or NB-IoT's, but 5G's")
    values.read(["pci"])
    return values


def warn_of_absent_titles(values: Values, roles: Collection[str]) -> None:
    """Say so where `--column` names one of these roles, and the table has no such column."""
    for name, title in values.table.options.columns:
        named = role_named(name)
        if named and named.role in roles and named.role not in values.table.chosen:
            values.warn([], f"no column is titled {quoted(title)}, so --column {name} is not used")


def _decimal_mark(values: Values) -> str:
    """Coordinates, arrival times and levels have decimals, so they show the file's mark."""
    chosen = values.table.chosen
    roles = filter(chosen.__contains__, ("lat", "lon", "toa_s", *LEVEL_ROLES))
    joined = "\n".join(text for role in roles for text in values.fields(chosen[role]))
    # Only metres on a grid and nanoseconds are long enough to have their thousands grouped.
    return "," if "," in joined and not re.search(r",\d{3}[.,]\d", joined) else "."
