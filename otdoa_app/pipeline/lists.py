"""Which cell list belongs to a capture. Each list is parsed once, however many captures use it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Capture
from otdoa_app.formats.cell_lists.cells import Cell, CellList, parse_cells, read_cells
from otdoa_app.formats.epoch import Observation
from otdoa_app.formats.tables.options import NO_OPTIONS, ListOptions
from otdoa_app.periodic import wrap
from otdoa_app.pipeline.options import Options
from otdoa_app.positioning.association.broadcast import other_operator
from otdoa_app.positioning.association.index import CellIndex
from otdoa_app.receiver.records import CellHint

FOLDER_LIST = "cells.csv"
#: A batch seldom mixes more networks, and a regional list is large.
_KEPT_LISTS = 4


@dataclass(frozen=True)
class IndexedList:
    """A cell list, and what the receiver and the solver each need of it."""

    listed: CellList
    index: CellIndex

    @cached_property
    def hints(self) -> tuple[CellHint, ...]:
        hints = []
        for pci, site in self.index.shared_antennas().items():
            rows = self.index.rows(pci)
            # Rows that disagree about a PCI's NPRS leave it to the receiver to find.
            agreed = all(row.nprs is rows[0].nprs or row.nprs == rows[0].nprs for row in rows)
            hints.append(CellHint(pci, rows[0].nprs, site) if agreed else CellHint(pci, site=site))
        return tuple(hints)

    def identified(self, observations: Sequence[Observation]) -> "IndexedList":
        """The list with a PCI for each row that has none, where a heard cell's SIB1-NB names it.

        A cell that the list lacks takes the mean place of the rows of its eNB.
        """
        heard = {
            (arrival.pci, arrival.plmn, arrival.enb, arrival.cell_id): arrival
            for one in observations
            for arrival in one.arrivals
            if arrival.enb in self._without_pci
        }
        named: list[Cell] = []
        for pci, plmn, enb, cell_id in sorted(heard, key=str):
            if any(row.enb == enb and row.cell_id == cell_id for row in self.index.rows(pci)):
                continue
            arrival = heard[pci, plmn, enb, cell_id]
            rows = [row for row in self._without_pci[enb] if not other_operator(row, arrival)]
            if own := [row for row in rows if row.cell_id == cell_id]:
                # A row that names only an eNB may serve several PCIs, and its line holds one.
                taken = any(cell.line == own[0].line for cell in named)
                named.append(replace(own[0], pci=pci, line=0 if taken else own[0].line))
            elif rows:
                lat_deg = fmean(row.lat_deg for row in rows)
                first_deg = rows[0].lon_deg
                lon_deg = wrap(
                    first_deg + fmean(wrap(r.lon_deg - first_deg, 360) for r in rows), 360
                )
                sigma_m = min(row.sigma_m or 0.0 for row in rows) or None
                named.append(
                    Cell(
                        pci, lat_deg, lon_deg, sigma_m=sigma_m, plmn=plmn, enb=enb, cell_id=cell_id
                    )
                )
        return IndexedList(self.listed, CellIndex([*self.index.cells, *named])) if named else self

    @cached_property
    def _without_pci(self) -> dict[str | None, list[Cell]]:
        by_enb: dict[str | None, list[Cell]] = {}
        for row in self.listed.without_pci:
            if row.enb is not None:
                by_enb.setdefault(row.enb, []).append(row)
        return by_enb


@dataclass(frozen=True)
class ListSource:
    """Where a capture's cell list is. Unlike the list, it is cheap to pass between processes."""

    capture: str
    path: str | None = None
    text: str | None = None
    options: ListOptions = NO_OPTIONS

    def cell_list(self) -> IndexedList | None:
        if (text := self.text) is None:
            return None if self.path is None else list_at(self.path, self.options)
        try:
            return _once(text, lambda: parse_cells(text, "the stored cell list"))
        except OtdoaError as error:
            raise OtdoaError(f"{self.capture}: {error}") from None

    def required(self) -> IndexedList:
        cell_list = self.cell_list()
        if cell_list is None:
            raise OtdoaError(
                f"{self.capture}: there is no cell list; give --cells FILE, or put {FOLDER_LIST} "
                "with the columns pci, lat and lon beside it; with no list of masts, make a "
                "survey with `otdoa survey` and give --survey DIR"
            )
        return cell_list


_parsed: dict[Hashable, IndexedList | str] = {}


def list_at(path: str | Path, options: ListOptions = NO_OPTIONS) -> IndexedList:
    """The list in a file, read again only when the file has changed."""
    try:
        status = Path(path).stat()
    except OSError:
        return _indexed(read_cells(path, options))  # The reader words the complaint.
    key = (str(path), options, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)
    return _once(key, lambda: read_cells(path, options))


def list_source(capture: Capture, name: str, options: Options) -> ListSource:
    """The list given; else the one stored in the capture; else the one in its folder."""
    if options.cells is None and capture.meta.cells_csv is not None:
        return ListSource(name, text=capture.meta.cells_csv)
    return file_source(name, options)


def file_source(name: str, options: Options) -> ListSource:
    """The list given; else the one in the folder of the file `name`."""
    beside = Path(name).parent / FOLDER_LIST
    path = options.cells or (str(beside) if beside.is_file() else None)
    return ListSource(name, path=path, options=options.lists)


def merged(sources: Sequence[ListSource]) -> IndexedList:
    """The one list that captures share, or all the rows of their several lists."""
    distinct = {(source.path, source.text): source for source in sources}
    cell_lists = [source.required() for source in distinct.values()]
    if len(cell_lists) == 1:
        return cell_lists[0]
    # Only the first list's rows keep their lines, so that rewriting it appends the others.
    first = cell_lists[0].listed
    known = {replace(cell, line=0) for cell in first.cells}
    others = (
        replace(cell, line=0) for cell_list in cell_lists[1:] for cell in cell_list.listed.cells
    )
    added = [cell for cell in dict.fromkeys(others) if cell not in known]
    return IndexedList(first, CellIndex([*first.cells, *added]))


def _once(key: Hashable, parse: Callable[[], CellList]) -> IndexedList:
    if key not in _parsed:
        if len(_parsed) >= _KEPT_LISTS:
            del _parsed[next(iter(_parsed))]
        try:
            _parsed[key] = _indexed(parse())
        except OtdoaError as error:
            _parsed[key] = str(error)
    cell_list = _parsed[key]
    if isinstance(cell_list, str):
        raise OtdoaError(cell_list)
    return cell_list


def _indexed(listed: CellList) -> IndexedList:
    return IndexedList(listed, CellIndex(listed.cells))
