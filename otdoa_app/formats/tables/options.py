"""What the user states about a cell list or a table, where the file itself does not say it."""

from dataclasses import dataclass

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables.titles import IGNORE, role_named
from otdoa_app.formats.text import quoted


@dataclass(frozen=True)
class ListOptions:
    #: A cell list's coordinate system, as in "EPSG:27700". Observation tables do not use it.
    crs: str | None = None
    #: Pairs of our name for a column and its title in the file, as in ("pci", "Kennung").
    columns: tuple[tuple[str, str], ...] = ()


NO_OPTIONS = ListOptions()


def parse_column(text: str) -> tuple[str, str]:
    """One pair of `ListOptions.columns`, from the `NAME=TITLE` of `--column`."""
    name, _, title = (part.strip() for part in text.partition("="))
    if not title or not (name == IGNORE or role_named(name)):
        raise OtdoaError(
            f"{quoted(text)} does not name a column; write one of our names (pci, lat, lon, "
            f"height_m and so on, or {IGNORE}), then = and the file's title, as in pci=Kennung"
        )
    return name, title
