"""Numbers and coordinates as people and spreadsheets write them.

Each parser takes stripped text, and raises ValueError in words fit for a user.
"""

import math
import re

from otdoa_app.formats.text import quoted

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}
_PLAIN = re.compile(r"[+-]?(\d++[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<fraction>\d+))?"
)
_PART = r"\d+(?:[.,]\d*)?|[.,]\d+"
#: The hemisphere's letter may come first or last, or stand for the degree sign, as in 151E12'33".
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[+-]?)\s*(?P<degrees>{_PART})"
    rf"(?:(?:\s*(?:[°º˚*^:度]|DEG|D|O(?=\s*\d)|-(?=\d)|(?P<between>[NSEW])(?=\s*\d))\s*|\s+)"
    rf"(?:(?P<minutes>{_PART})(?:(?:\s*(?:['\u2032\u2019\u2018\u00b4`:分]|MIN|M|-(?=\d))\s*|\s+)"
    rf"(?:(?P<seconds>{_PART})\s*(?:[\"\u2033\u201d\u201c秒]|['\u2032\u2019\u00b4`]{{2}}|SEC)?"
    r"(?P<fraction>(?<!\d)[.,]\d+)?)?)?)?)?\s*(?P<after>[NSEW]?)"
)
#: In 33d51m19s and 33D51M19S N, the letter s marks the seconds, and is not south.
_SECONDS_LETTER = re.compile(r"(\d\s*m\s*[\d.,]+\s*)s(?!ec|outh)|(\dM\s*[\d.,]+)S(?=\s*[NSEW])")
#: Degrees, minutes and perhaps seconds with nothing between them, as in 335119S and 15112.556E.
_PACKED = re.compile(r"([NSEW]?)\s*(\d{2,3}?)(\d\d)(\d\d)?([.,]\d+)?\s*([NSEW]?)")
_HEMISPHERE_WORDS = re.compile(r"NORTH|SOUTH|EAST|WEST")
_ASIAN_HEMISPHERES = re.compile(r"([北南东東西])[纬緯经經経]")
_CYRILLIC_HEMISPHERES = re.compile(r"([СЮВЗ])\.? ?[ШД]\.?")
_LETTERS = dict(zip("北南东東西СЮВЗ", "NSEEWNSEW", strict=True))
#: As in 33.51.19S. Groups of three would be a number that lost its decimal mark.
_DOTTED = re.compile(r"(?<![\d.])(\d{1,3})\.(\d\d)\.(\d\d)(?!\d)")


def parse_number(text: str, decimal_mark: str = ".") -> float:
    """A finite number. `decimal_mark` is the file's own, and settles what "1,234" may mean."""
    plain = text.translate(_MINUS_SIGNS)
    grouped = _GROUPED.fullmatch(plain)
    if _PLAIN.fullmatch(plain):
        if grouped and grouped["mark"] != decimal_mark:
            whole = plain.replace(grouped["mark"], "")
            fraction = plain.replace(grouped["mark"], decimal_mark)
            raise ValueError(f"{quoted(text)} is ambiguous; write {whole} or {fraction}")
        value = float(plain.replace(",", "."))
    elif grouped:
        value = float(f"{grouped['whole'].replace(grouped['mark'], '')}.{grouped['fraction'] or 0}")
    else:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is not a number")
    return value


def with_prefix(digits: str, prefix: str, exponent: int = 0) -> float:
    """`prefix` is k, M, G or nothing. A product could round, so the exponent is shifted."""
    return float(f"{digits}e{exponent + _EXPONENTS[prefix.lower()]}")


def parse_whole(text: str, low: int, high: int, decimal_mark: str) -> int:
    """A whole number, which a spreadsheet may have written as 12.0 or 6,300."""
    plain = text.replace(",", ".") if _PLAIN.fullmatch(text) else text
    decimals = high < 1000 or text.endswith(f"{decimal_mark}000")
    if _GROUPED.fullmatch(plain) and not decimals and _PLAIN.fullmatch(plain):
        plain = plain.replace(".", "")
    value = parse_number(plain)
    if not (value.is_integer() and low <= value <= high):
        raise ValueError(f"{quoted(text)} is not a whole number from {low} to {high}")
    return int(value)


def parse_latitude(text: str) -> float:
    value = _parse_angle(text, "NS")
    if not -90 <= value <= 90:
        swapped = " (are latitude and longitude swapped?)" if abs(value) <= 180 else ""
        raise ValueError(f"{quoted(text)} is not a latitude from -90 to 90 degrees{swapped}")
    return value


def parse_longitude(text: str) -> float:
    value = _parse_angle(text, "EW")
    if not -180 <= value <= 180:
        raise ValueError(f"{quoted(text)} is not a longitude from -180 to 180 degrees")
    return value


def _parse_angle(text: str, hemispheres: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere letter."""
    try:
        # 151E12 is no number with an exponent, but degrees east and minutes.
        if "_" not in text and not re.fullmatch(r"\d+E\d+", text):
            return float(text.replace(",", "."))
    except ValueError:
        pass
    match = _ANGLE.fullmatch(_spelled_plainly(text))
    if match is None:
        if _GROUPED.fullmatch(text):
            raise ValueError(
                f"{quoted(text)} has lost its decimal mark in a spreadsheet; "
                "import the original again, with this column as text"
            )
        raise ValueError(f"{quoted(text)} is not a number of degrees")
    letter = match["before"] + (match["between"] or "") + match["after"]
    if letter not in ("", *hemispheres):
        raise ValueError(f"{quoted(text)} needs {' or '.join(hemispheres)} as its hemisphere")
    if letter and match["sign"] == "-":
        raise ValueError(f"{quoted(text)} has both a minus sign and a hemisphere; keep one")
    parts = [
        float(part.replace(",", "."))
        for part in match.group("degrees", "minutes", "seconds")
        if part
    ]
    # Astronomers and surveyors put the seconds' mark before their decimals: 19".73.
    parts[-1] += float((match["fraction"] or "0").replace(",", "."))
    if letter == "S" and re.search(r"\dM\s*[\d.,]+S$", text):
        raise ValueError(f"the S of {quoted(text)} may be seconds or south; write 33°51'19\"S")
    # Seconds that were rounded up may read 60.
    if any(part > 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise ValueError(f"{quoted(text)} is not in degrees, minutes and seconds")
    value = sum(part / 60**place for place, part in enumerate(parts))
    return -value if match["sign"] == "-" or letter == hemispheres[1] else value


def _spelled_plainly(text: str) -> str:
    """In upper case, with single spaces, a letter for the hemisphere and the parts set apart."""
    plain = _SECONDS_LETTER.sub(lambda match: f'{match[1] or match[2]}"', text)
    plain = " ".join(plain.translate(_MINUS_SIGNS).upper().split())
    plain = _HEMISPHERE_WORDS.sub(lambda match: match[0][0], plain)
    plain = _ASIAN_HEMISPHERES.sub(lambda match: _LETTERS[match[1]], plain)
    plain = _CYRILLIC_HEMISPHERES.sub(lambda match: _LETTERS[match[1]], plain)
    plain = _DOTTED.sub(r"\1 \2 \3", plain)
    # Without its letter, a packed angle could as well be metres on a grid.
    if (packed := _PACKED.fullmatch(plain)) and packed[1] + packed[6]:
        parts = " ".join(filter(None, packed.group(2, 3, 4)))
        return f"{packed[1]}{parts}{packed[5] or ''}{packed[6]}"
    return plain
