"""From a column's title to its role, which is our own name for it, and its unit."""

import re
import shlex
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from otdoa_app.formats.tables.vocabulary import CRS_NAME, NEED_UNITS, TITLES, UNITS

#: The name by which `--column` says that a column is not to be used.
IGNORE = "ignore"
#: Letters whose marks Unicode does not decompose, and both micro signs.
_PLAIN_LETTERS = str.maketrans("\u0142\u00f8\u0111\u0131\u00b5\u03bc", "lodiuu")


class Meaning(NamedTuple):
    role: str
    #: The factor from the title's unit to ours.
    scale: float
    #: Lower for a more certain title.
    rank: int


def fold(text: str) -> str:
    """In lower case and without accents, with a micro sign as "u"."""
    letters = unicodedata.normalize("NFKD", text).lower().translate(_PLAIN_LETTERS)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def title_words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(title))


def title_key(title: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(title_words(title))


@lru_cache(maxsize=1)
def _ranked_roles() -> dict[str, dict[str, int]]:
    """For each title's key, the roles that it may have, and its rank in each."""
    roles: dict[str, dict[str, int]] = {}
    for role, ranks in TITLES.items():
        for rank, titles in enumerate(ranks.split("|")):
            for title in titles.split():
                roles.setdefault(title if title.isascii() else title_key(title), {})[role] = rank
    return roles


@lru_cache(maxsize=1024)
def recognise(title: str) -> Meaning | None:
    """A known title, then nothing but words of its unit; None for any other title."""
    # A coordinate's title may name its datum or grid, which `qualifiers` then finds there.
    if (bare := CRS_NAME.sub(" ", title)) != title:
        meaning = recognise(bare)
        if meaning and meaning.role in ("lat", "lon", "lat_lon"):
            return meaning._replace(rank=meaning.rank + ("84" not in title))
    words, known = title_words(title), _ranked_roles()
    for length in range(len(words), 0, -1):
        for role, rank in known.get("".join(words[:length]), {}).items():
            rest = [word for word in words[length:] if word != "in"]
            if role in known.get("".join(rest), ()):  # As in "Physical cell ID (PCI)".
                rest = []
            units = UNITS.get(role, {})
            if all(word in units for word in rest) and (rest or role not in NEED_UNITS):
                return Meaning(role, unit_scale(role, rest), rank)
    # Titles that lost their punctuation, such as HEIGHTM and offsetNs.
    key = "".join(words)
    for role, units in UNITS.items():
        for unit, scale in units.items():
            # A sign is never read from a last letter: "lats" may be a plural.
            if unit.isalpha() and scale > 0 and key.endswith(unit) and len(key) > len(unit) + 2:
                found = known.get(key.removesuffix(unit), {}).get(role)
                if found is not None:
                    return Meaning(role, scale, found)
    return None


def unit_scale(role: str, words: list[str]) -> float:
    """The factor to our unit from the first of these words that names another one."""
    units = UNITS.get(role, {})
    return next((units[word] for word in words if units.get(word, 1.0) != 1), 1.0)


def role_named(name: str) -> Meaning | None:
    """What the NAME of `--column NAME=TITLE` stands for: a role, or any title that we know."""
    return Meaning(name, 1.0, 0) if name in TITLES else recognise(name)


def ignore_option(title: str) -> str:
    """The option that leaves a column unread, as it is typed in a shell."""
    return f"--column {IGNORE}={shlex.quote(title.strip())}"
