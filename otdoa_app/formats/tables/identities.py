"""A row's operator, eNB and cell identity, from whichever columns state them."""

import re
from collections.abc import Iterable
from functools import lru_cache

from otdoa_app.formats.tables.kinds import IDENTITY_ROLES
from otdoa_app.formats.tables.values import Values

#: A cell identity is the eNB's number, then eight bits for the cell (TS 36.413 9.2.1.37).
CELLS_PER_ENB = 256
#: The countries whose network codes have three digits (ITU-T E.212), which exports shorten.
_LONG_MNC = frozenset((302, *range(310, 317), 334, 342, 344, 346, 348, 365, 376, 708, 722, 732))
_PLMN = re.compile(r"(\d{3})(?:[-_/: ]?(\d{2,3})|[-_/: ](\d))(?:\D.*)?")
_WHOLE = re.compile(r"(\d{1,18})(?:[.,]0{1,2})?|\d{1,3}(?:[,.' \u00a0\u202f]\d{3}){1,5}")


def plain_label(text: str) -> str:
    """A whole number as its digits alone, whether written 0137, 137.0 or 137,313; else the text."""
    match = _WHOLE.fullmatch(text)
    return str(int(match[1] or re.sub(r"\D", "", text))) if match else text


def read_identities(values: Values, *, derive_enb: Iterable[bool]) -> None:
    """Fill the roles `plmn`, `enb` and `cell_id`, the last with all of its 28 bits or not at all.

    Where `derive_enb` is true for a row with no eNB, it takes the one in its cell identity.
    """
    values.read(IDENTITY_ROLES)
    stated = values.by_role.keys() & set(IDENTITY_ROLES)
    if stated & {"plmn", "mcc"}:
        values.by_role["plmn"] = list(map(_plmn, *map(values.of, ("plmn", "mcc", "mnc"))))
    if stated & {"enb", "cell_id"}:
        labels = {text: text and plain_label(text) for text in set(values.of("enb"))}
        enbs = [labels[text] for text in values.of("enb")]
        identities = list(map(_cell_id, values.of("cell_id"), enbs))
        enbs = [
            str(identity // CELLS_PER_ENB) if enb is None and identity and derive else enb
            for enb, identity, derive in zip(enbs, identities, derive_enb, strict=False)
        ]
        values.by_role |= {"enb": enbs, "cell_id": identities}


@lru_cache(maxsize=1024)
def split_plmns(text: str | None) -> tuple[str, ...]:
    """The operators in a field such as "206-01 206-10"."""
    codes = (_plmn(word, None, None) for word in re.split(r"[\s,;|]+", text or ""))
    return tuple(filter(None, codes))


@lru_cache(maxsize=1024)
def _plmn(whole: str | None, mcc: str | None, mnc: str | None) -> str | None:
    """As in "206-01"; None for anything else, such as an operator's name."""
    if whole and (match := _PLMN.fullmatch(whole) or _PLMN.fullmatch(plain_label(whole))):
        mcc, mnc = match[1], match[2] or match[3]
    mcc, mnc = (mcc or "").removesuffix(".0"), (mnc or "").removesuffix(".0")
    if not re.fullmatch(r"[0-9]{1,3}-[0-9]{1,3}", f"{mcc}-{mnc}") or not int(mcc):
        return None
    return f"{mcc.zfill(3)}-{mnc.zfill(3 if int(mcc) in _LONG_MNC else 2)}"


def _cell_id(stated: int | None, enb: str | None) -> int | None:
    """Many exports state only the cell's own eight bits, beside the eNB."""
    if stated is None or stated >= CELLS_PER_ENB:
        return stated
    numbered = enb is not None and enb.isdecimal() and len(enb) < 8 and int(enb) < 2**20
    return int(enb or 0) * CELLS_PER_ENB + stated if numbered else None
