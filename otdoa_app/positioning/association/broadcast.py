"""Whether a row of a cell list can be the cell that named itself in SIB1-NB."""

from otdoa_app.formats.cell_lists.cells import Cell
from otdoa_app.formats.epoch import Arrival


def is_number(enb: str | None) -> bool:
    return enb is not None and enb.isdecimal()


def other_operator(cell: Cell, arrival: Arrival) -> bool:
    """Whether the row's PLMN is none of those that the cell broadcasts.

    A table may hold only the first PLMN of a shared cell. A row of the same country with the same
    eNB is then taken to be of one of the others.
    """
    sent = arrival.plmns or ((arrival.plmn,) if arrival.plmn else ())
    if cell.plmn is None or not sent or _code(cell.plmn) in map(_code, sent):
        return False
    same_enb = is_number(cell.enb) and cell.enb == arrival.enb
    return bool(arrival.plmns) or not (same_enb and _code(cell.plmn)[0] == _code(sent[0])[0])


def other_enb(cell: Cell, arrival: Arrival) -> bool:
    """Whether both have a number, and not the same. A label in words contradicts nothing."""
    return cell.enb != arrival.enb and is_number(cell.enb) and is_number(arrival.enb)


def contradiction(cells: list[Cell], arrival: Arrival) -> str:
    """In words, that the arrival is none of these rows."""
    sent = _named(" ".join(arrival.plmns) or arrival.plmn, arrival.enb)
    listed = list(dict.fromkeys(_named(cell.plmn, cell.enb) for cell in cells))
    rows = "its row in the cell list says" if len(cells) == 1 else "its rows in the cell list say"
    return f"it broadcasts {sent}, but {rows} {listed[0]}" + " and others" * (len(listed) > 1)


def _named(plmn: str | None, enb: str | None) -> str:
    return " ".join(filter(None, (plmn, enb and f"eNB {enb}")))


def _code(plmn: str) -> tuple[str, str]:
    """The country and the network. Lists pad the network's code with zeros as they please."""
    country, _, network = plmn.partition("-")
    return country, network.lstrip("0")
