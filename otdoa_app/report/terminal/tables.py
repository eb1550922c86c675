"""Results for the terminal: plain ASCII, 80 columns wide, the same in a pipe."""

import math
import os
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from otdoa_app.nbiot.grid import TS_S
from otdoa_app.pipeline.results import CellsResult, LocateResult, Result
from otdoa_app.positioning.records import Candidate, CellUse
from otdoa_app.receiver.records import HeardCell
from otdoa_app.report import quantities
from otdoa_app.report.text import (
    WIDTH,
    axes,
    coordinates,
    counted,
    distance,
    figure,
    paragraph,
    printable,
    shortened,
)

_MODES = {"guardband": "guard band", "standalone": "standalone"}


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], *, left: str = "") -> list[str]:
    """Aligned columns under headings written `name/unit`. `left` names the column of words."""
    names, units = zip(*(heading.partition("/")[::2] for heading in headings), strict=True)
    lines = [names, *([units] if any(units) else []), *rows]
    lines = [[printable(text) for text in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= WIDTH else " "
    return [
        gap.join(
            text.ljust(width) if name == left else text.rjust(width)
            for text, width, name in zip(line, widths, names, strict=True)
        ).rstrip()
        for line in lines
    ]


def scan_block(result: CellsResult) -> str:
    headings = (
        *("PCI", "carrier/MHz", "offset/kHz", "frame/ms", "SFN"),
        *("NRSRP/dBFS", "NRSRQ/dB", "SINR/dB", "mode", "ports", "tag"),
    )
    rows = [_scan_row(result, cell) for cell in result.reception.cells]
    cells = table(headings, rows) if rows else []
    return "\n".join([*_cells_heading(result), *cells, *_identities(result)])


def measure_block(result: CellsResult) -> str:
    if not result.reception.cells:
        return "\n".join(_cells_heading(result))
    headings = (
        *("PCI", "signal", "arrival/us", "sigma/ns", "RSTD/ns", "RSTD/Ts"),
        *("NRSRP/dBFS", "SINR/dB", "taps/ns (dB)"),
    )
    rows = [_measure_row(result, cell) for cell in result.reception.cells]
    nprs = paragraph(result.reception.nprs or "none found", "NPRS: ")
    cells = table(headings, rows, left="taps")
    return "\n".join([*_cells_heading(result), *nprs, *cells, *_identities(result)])


def locate_block(result: LocateResult) -> str:
    """The verdict, and what became of each cell."""
    lines = [printable(f"{quantities.title(result)}: {result.status}")]
    lines += paragraph(result.reason or "", "  ")
    for candidate in result.candidates:
        lines += _candidate_lines(candidate, "position" if result.status == "fix" else "candidate")
    if result.candidates and (basis := quantities.basis(result)):
        lines.append(f"  found by     {basis}")
    if result.error_m is not None and result.reference:
        place = coordinates(result.reference.lat_deg, result.reference.lon_deg)
        lines.append(f"  error        {distance(result.error_m)} from the reference at {place}")
    uses = quantities.cell_uses(result)
    if uses:
        headings = (
            *("PCI", "used", "carrier" if quantities.is_table(result) else "signal"),
            *(f"NRSRP/{quantities.level_unit(result)}", "SINR/dB"),
            *("RSTD/ns", "sigma/ns", "residual/m", "site"),
        )
        rows = [_locate_row(result, cell, use) for cell, use in uses]
        lines += ["", *table(headings, rows, left="site"), *_unused(uses)]
    return "\n".join([*lines, *_identities(result)])


@dataclass(frozen=True)
class FixRows:
    """A table of one row a result, whose widths are fixed before the first result comes."""

    folder: str
    name_width: int

    _NAME_ROOM = WIDTH - 52

    @classmethod
    def for_paths(cls, paths: Sequence[str], *, windows: bool) -> Self:
        """Leaves out the folder that all paths share.

        `windows` says that a file may give many results: its windows, or a table's epochs.
        """
        shared = os.path.commonprefix(list(paths))  # noqa: RUF071
        folder = shared[: max(shared.rfind("/"), shared.rfind(os.sep)) + 1]
        longest = max(len(path) - len(folder) for path in paths)
        width = cls._NAME_ROOM if windows else min(max(longest, len("capture")), cls._NAME_ROOM)
        return cls(folder, width)

    def heading(self) -> str:
        return self._row("capture", "status", "latitude", "longitude", "95%", "sites", "error")

    def row(self, result: LocateResult) -> str:
        name = printable(quantities.title(result).removeprefix(self.folder))
        fix = quantities.position(result)
        if fix:
            return self._row(
                name,
                "fix",
                f"{fix.lat_deg:.6f}",
                f"{fix.lon_deg:.6f}",
                distance(fix.ellipse95.major_m),
                str(quantities.used_site_count(result) or "-"),
                "-" if result.error_m is None else distance(result.error_m),
            )
        lines = [self._row(name, result.status)]
        if result.status != "error":
            lines += paragraph(result.reason or "", "  ")
        for candidate in result.candidates:
            lines += _candidate_lines(candidate, "candidate")
        return "\n".join(lines)

    def _row(self, name: str, status: str, *figures: str) -> str:
        if len(name) > self.name_width:
            # The end is what tells the captures of a drive apart.
            name = "..." + name[3 - self.name_width :]
        numbers = (
            f" {text}".rjust(width) for text, width in zip(figures, (11, 12, 8, 6, 7), strict=False)
        )
        return f"{name:{self.name_width}}  {status:6}{''.join(numbers)}".rstrip()


def _cells_heading(result: CellsResult) -> list[str]:
    name, reception = printable(quantities.title(result)), result.reception
    if not reception.cells:
        return [f"{name}: {result.status}", *paragraph(result.reason or "", "  ")]
    clock = figure(reception.clock_ppm, "+.2f")
    return [f"{name}: {counted(len(reception.cells), 'cell')}, clock {clock} ppm"]


def _identities(result: Result) -> list[str]:
    """A table of the cells whose SIB1-NB decoded, after an empty line."""
    rows = []
    for cell in result.reception.cells:
        if (sib1 := cell.sib1) and not quantities.is_table(result):
            carrier_hz = quantities.carrier_hz(result, cell)
            numbers = (sib1.band, sib1.tac, sib1.enb, sib1.cell_id)
            operators = textwrap.shorten(" ".join(sib1.plmns), 27, placeholder=" ...")
            megahertz = figure(carrier_hz and carrier_hz / 1e6, ".4f")
            rows.append([str(cell.pci), megahertz, *map(str, numbers), operators])
    headings = ("PCI", "carrier/MHz", "band", "TAC", "eNB", "cell ID", "operator/MCC-MNC")
    return ["", *table(headings, rows, left="operator")] if rows else []


def _scan_row(result: CellsResult, cell: HeardCell) -> list[str]:
    carrier_hz, mib = quantities.carrier_hz(result, cell), cell.mib
    return [
        str(cell.pci),
        figure(carrier_hz and carrier_hz / 1e6, ".4f"),
        figure(cell.offset_hz / 1e3, "+.2f"),
        figure(cell.toa_s * 1e3, ".3f"),
        figure(cell.sfn, "d"),
        *(figure(level, ".1f") for level in (cell.nrsrp_dbfs, cell.nrsrq_db, cell.sinr_db)),
        *((_MODES.get(mib.mode, "in-band"), str(mib.ports), str(mib.value_tag)) if mib else "---"),
    ]


def _measure_row(result: CellsResult, cell: HeardCell) -> list[str]:
    rstd_s = quantities.rstd_s(result, cell)
    return [
        str(cell.pci),
        cell.signal,
        figure(cell.toa_s * 1e6, ".3f"),
        figure(cell.sigma_s * 1e9, ".0f"),
        figure(rstd_s * 1e9, "+z.0f"),
        figure(rstd_s / TS_S, "+z.1f"),
        figure(cell.nrsrp_dbfs, ".1f"),
        figure(cell.sinr_db, ".1f"),
        textwrap.shorten(
            " ".join(f"{tap.delay_s * 1e9:z.0f}({tap.power_db:z.0f})" for tap in cell.taps),
            20,
            placeholder=" ...",
        ),
    ]


def _locate_row(result: LocateResult, cell: HeardCell, use: CellUse) -> list[str]:
    name = quantities.cell_name(result, use) or (cell.enb and f"eNB {cell.enb}")
    return [
        str(cell.pci),
        "yes" if use.used else "no",
        shortened(cell.carrier or "-", 12) if quantities.is_table(result) else cell.signal,
        figure(cell.nrsrp_dbfs, ".1f"),
        figure(cell.sinr_db, ".1f"),
        figure(quantities.rstd_s(result, cell) * 1e9, "+z.0f"),
        figure(cell.sigma_s * 1e9, ".0f"),
        figure(use.residual_m, "+z.1f"),
        shortened(name or "-", 18 if quantities.is_table(result) else 24),
    ]


def _candidate_lines(candidate: Candidate, label: str) -> list[str]:
    ellipse = candidate.ellipse95
    hdop = f"; HDOP {candidate.hdop:.1f}" if math.isfinite(candidate.hdop) else ""
    return [
        f"  {label:13}{coordinates(candidate.lat_deg, candidate.lon_deg)}",
        f"  95% ellipse  {axes(ellipse.major_m, ellipse.minor_m)}, "
        f"major axis at {round(ellipse.azimuth_deg) % 180} deg{hdop}",
    ]


def _unused(uses: Sequence[tuple[HeardCell, CellUse]]) -> list[str]:
    """One sentence for each reason."""
    pcis: dict[str, list[str]] = {}
    several = len({cell.carrier for cell, _ in uses}) > 1
    for cell, use in uses:
        if not use.used and use.reason:
            name = f"{cell.pci} on {cell.carrier}" if several else str(cell.pci)
            pcis.setdefault(use.reason, []).append(name)
    return [
        line
        for reason, group in pcis.items()
        for line in paragraph(f"PCI {', '.join(group)}: {reason}", "not used: ")
    ]
