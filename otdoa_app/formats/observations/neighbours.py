"""G-NetTrack's neighbour cells, which stand in numbered columns, as rows of their own."""

import re
from dataclasses import replace

from otdoa_app.formats.tables import exports
from otdoa_app.formats.tables.columns import is_blank
from otdoa_app.formats.tables.kinds import IDENTITY_ROLES
from otdoa_app.formats.tables.table import Table
from otdoa_app.formats.tables.titles import title_key

_NUMBERED = re.compile(r"n(cell|rxlev|arfcn|tech)(\d+)")
_ROLES = {"cell": "pci", "rxlev": "nrsrp_dbm", "arfcn": "earfcn", "tech": "system"}
#: What a row says of its serving cell alone.
_OF_SERVING_CELL = (*IDENTITY_ROLES, "nrsrp_dbm", "sinr_db", "earfcn", "band")


def with_neighbour_rows(table: Table) -> Table:
    """Each neighbour's row follows its serving cell's, with the same line, time and place."""
    if not exports.is_gnettrack_log(table.header):
        return table
    groups: dict[str, dict[str, int]] = {}
    for index, title in enumerate(table.header):
        if match := _NUMBERED.fullmatch(title_key(title)):
            groups.setdefault(match[2], {})[_ROLES[match[1]]] = index
    neighbours = [group for group in groups.values() if group.keys() >= {"pci", "nrsrp_dbm"}]
    rows, lines = [], []
    for row, line in zip(table.rows, table.lines, strict=True):
        # A row may end after its last neighbour.
        full = row + [""] * (table.width - len(row)) if table.ends_line else row
        heard = [
            _neighbour_row(table, full, group)
            for group in neighbours
            if max(group["pci"], group["nrsrp_dbm"]) < len(full)
            and full[group["pci"]][:1].isdecimal()
        ]
        rows += [full, *heard]
        lines += [line, *(_Line(line) for _ in heard)]
    return replace(table, rows=rows, lines=lines)


class _Line(int):
    """A line's number that equals no other, so that a row's fault does not cost its neighbours."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


def _neighbour_row(table: Table, row: list[str], group: dict[str, int]) -> list[str]:
    own = row + [""] * (table.width - len(row))
    stated = {role: own[index] for role, index in group.items() if not is_blank(own[index])}
    if "earfcn" not in group and "earfcn" in table.chosen:
        # A log that names no neighbour's carrier lists those on the serving cell's.
        stated["earfcn"] = own[table.chosen["earfcn"].index]
    for column in table.columns:
        if column.role in stated or column.role in _OF_SERVING_CELL:
            own[column.index] = stated.get(column.role, "")
    return own
