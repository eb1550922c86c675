"""A sweep for the terminal."""

from otdoa_app.pipeline.sweep import Span, Sweep, SweptCarrier
from otdoa_app.report.terminal.tables import table
from otdoa_app.report.text import counted, figure, paragraph, printable

_MODES = {
    "inband-same-pci": "in-band",
    "inband-different-pci": "in-band",
    "guardband": "guard band",
    "standalone": "standalone",
    None: "mode unknown",
}


def sweep_block(sweep: Sweep) -> str:
    """Each carrier with a table of its cells, and then the radio's clock error."""
    if sweep.clock_ppm is None:
        return "\n".join(paragraph(no_carrier(sweep)))
    lines = [f"{counted(len(sweep.carriers), 'carrier')} in {swept(sweep)}"]
    for carrier in sweep.carriers:
        lines += ["", printable(_heading(carrier)), *(f"  {line}" for line in _cells(carrier))]
    pace = "fast" if sweep.clock_ppm >= 0 else "slow"
    return "\n".join([*lines, "", f"The radio's clock runs {abs(sweep.clock_ppm):.1f} ppm {pace}."])


def swept(sweep: Sweep) -> str:
    """What was swept, like `band 20 (791 to 821 MHz)`."""
    return " and ".join(map(span_words, sweep.spans))


def span_words(span: Span) -> str:
    edges = f"{span.low_hz / 1e6:g} to {span.high_hz / 1e6:g} MHz"
    bands = ", ".join(map(str, span.bands))
    return f"band{'s' * (len(span.bands) > 1)} {bands} ({edges})" if bands else edges


def no_carrier(sweep: Sweep) -> str:
    return (
        f"no NB-IoT carrier was heard in {swept(sweep)}; try another band or a longer --dwell, "
        "and check the antenna"
    )


def mode_words(carrier: SweptCarrier) -> str:
    return _MODES[carrier.mode]


def operator_words(carrier: SweptCarrier) -> str:
    return f"operator {', '.join(carrier.plmns) or 'unknown'}"


def _heading(carrier: SweptCarrier) -> str:
    parts = [f"{carrier.freq_hz / 1e6:.4f} MHz"]
    if carrier.earfcn is not None:
        parts.append(f"EARFCN {carrier.earfcn} (band {carrier.band})")
    return "  ".join([*parts, mode_words(carrier), operator_words(carrier)])


def _cells(carrier: SweptCarrier) -> list[str]:
    headings = ("PCI", "NRSRP/dBFS", "gain/dB", "NRSRQ/dB", "SINR/dB", "TAC", "cell ID", "eNB")
    rows = []
    for cell in carrier.scan.cells:
        levels_db = (cell.nrsrp_dbfs, carrier.scan.gain_db, cell.nrsrq_db, cell.sinr_db)
        sib1 = cell.sib1
        identity = (sib1.tac, sib1.cell_id, sib1.enb) if sib1 else ("-",) * 3
        rows.append([str(cell.pci), *(figure(db, ".1f") for db in levels_db), *map(str, identity)])
    return table(headings, rows)
