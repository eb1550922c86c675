"""SIB1-NB (TS 36.331 6.7.2): the fields that name a cell."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sib1:
    """What a cell broadcasts about itself."""

    #: The operators that it serves, each as MCC-MNC, like "206-01".
    plmns: tuple[str, ...]
    #: The tracking area code.
    tac: int
    cell_id: int
    band: int

    @property
    def enb(self) -> int:
        """By custom, the top 20 of the cell identity's 28 bits name the base station."""
        return self.cell_id >> 8
