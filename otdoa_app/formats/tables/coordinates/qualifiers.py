"""What qualifies a table's coordinates: hemispheres and the coordinate reference system (CRS).

Either may stand in a column of any title, in a coordinate's title or above the header. Whatever
could change the coordinates' meaning is understood here or refused, and never ignored.
"""

import re
from collections.abc import Iterator

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables.columns import Column, is_blank
from otdoa_app.formats.tables.titles import IGNORE, fold, title_key, title_words
from otdoa_app.formats.tables.values import Values
from otdoa_app.formats.tables.vocabulary import CRS_NAME
from otdoa_app.formats.text import quoted

#: "O" is absent, since it is east in German and west in French and Spanish.
_HEMISPHERES = {
    title_key(word): letter
    for letter, words in {
        "N": "n north northern nord norte noord север сш 北 北纬 北緯",
        "S": "s south southern süd sud sur sul zuid юг юш 南 南纬 南緯",
        "E": "e east eastern ost est este leste oost восток вд 东 東 东经 東経",
        "W": "w west western ouest oeste ovest запад зд 西 西经 西経",
    }.items()
    for word in words.split()
}
_HEMISPHERE_TITLE = re.compile(r"hemi|emisf|halbk|半球|^(lat|lon|lng)|(lat|lon|lng|long|itude)$")
_SIDE_TITLE = re.compile(r"|h|dir|direction|richtung|side|ref|sign")
_SUSPECT_TITLE = re.compile(
    r"hemisph|hemisf|datum|epsg|projection|ellipsoid|spheroid|geodetic|quadrant|meridian|crs$|srid"
    r"|(coord|ref|spatial)[a-z]*(sys|ref|type|format|unit)|^(lat|lon|lng)[a-z]*(sign|unit|format)"
)
#: "Datum" is a date in German and other languages, and a height has a datum of its own.
_DATE = re.compile(
    r"\s*(\d{1,4}[./-] ?\d{1,2}[./-] ?\d{1,4}|\d{1,2}[./-]\d{4}|[34]\d{4}$|\d{8}"
    r"|\d\d?\W+[^\W\d]{3,}\W+\d{2,4})"
)
_NOT_OF_THE_MAP = re.compile(r"height|vert|alt|elev|hohe|hoehe")
#: These tell only the form of the coordinates, which shows in the coordinates themselves.
_NO_DATUM = frozenset(
    ("dd", "deg", "degrees", "decimal", "decimaldegrees", "dms", "geographic", "latlon", "utm")
)
_STATEMENT = re.compile(
    r"(?:datum|crs|srs|projection|coordinate system|koordinatensystem)\s*[:=]\s*([^\W\d].*)",
    re.IGNORECASE,
)
#: A column's first rows show what it holds.
_SAMPLED_ROWS = 200


def hemispheres(values: Values) -> list[list[str]]:
    """For each column of hemispheres, each row's letters: "S", "SE" or none."""
    table = values.table
    columns = [column for column in table.columns if column.role == "hemisphere"]
    others = {column: set(map(_letters, texts)) for column, texts in _other_columns(values)}
    lettered = {
        column: "lat" if letters <= {"N", "S"} else "lon"
        for column, letters in others.items()
        if letters <= {"N", "S"} or letters <= {"E", "W"}
    }
    after = {one.index + 1: one.role for one in table.columns if one.role in ("lat", "lon")}
    beside = [column for column, role in lettered.items() if after.get(column.index) == role]
    for column, role in lettered.items():
        # The letters may also be a sector's direction, or "sí" and "no". They are a hemisphere
        # where each coordinate is followed by its own, or where all rows agree under such a title.
        uniform, key = len(others[column]) == 1, title_key(column.title)
        flips = not others[column].isdisjoint("SW")
        certain = len(beside) > 1 or (uniform and _SIDE_TITLE.fullmatch(key))
        if _HEMISPHERE_TITLE.search(key) or (column in beside and certain):
            columns.append(column)
        elif flips and (uniform or column in beside) and not _signed(values, role):
            raise _doubt(values, column, "a hemisphere", "hemisphere")
    found = []
    for column in columns:
        fields = values.fields(column)
        meanings = {text: "" if is_blank(text) else _letters(text) for text in set(fields)}
        values.reject(
            {
                line: f"column {quoted(column.title)}: {quoted(text)} is not a hemisphere; "
                "write N, S, E or W"
                for line, text in zip(values.lines, fields, strict=True)
                if meanings[text] is None
            }
        )
        found.append([meanings[text] or "" for text in fields])
    return found


def crs_names(values: Values) -> list[str | None]:
    """Each row's CRS, by the coordinates' titles, a column, or the lines above the header."""
    table = values.table
    columns = [one for one in table.columns if one.role == "crs" and not _holds_dates(values, one)]
    for column, texts in _other_columns(values):
        key = title_key(column.title)
        if _NOT_OF_THE_MAP.search(key) and "latit" not in key:
            continue
        if all(CRS_NAME.fullmatch(text) for text in texts):
            columns.append(column)
        elif (
            _SUSPECT_TITLE.search(key)
            and not _holds_dates(values, column)
            and not _NO_DATUM.issuperset(map(title_key, texts))
            and not all(map(_letters, texts))
        ):
            raise _doubt(values, column, "how the coordinates are to be read", "crs")
    for role in ("lat", "lon", "lat_lon"):
        if role in table.chosen and (match := CRS_NAME.search(table.chosen[role].title)):
            return [match[0]] * len(values.lines)
    overall = _crs_above_header(values)
    if not columns:
        return [overall] * len(values.lines)
    names = []
    for row in zip(*map(values.fields, columns), strict=True):
        # A projection and a datum in two columns make one name, as in "ED50 / UTM zone 30N".
        stated = dict.fromkeys(text.strip() for text in row if not is_blank(text))
        if len(stated) > 1:
            stated = {text: None for text in stated if title_key(text) not in _NO_DATUM}
        names.append(" / ".join(sorted(stated, key=lambda one: not CRS_NAME.match(one))) or overall)
    if overall is None and len(distinct := set(names) - {None}) == 1:
        return [*distinct] * len(names)  # A spreadsheet's merged cell fills only its first row.
    return names


def _crs_above_header(values: Values) -> str | None:
    lines = [" ".join(row).strip() for row in values.table.preamble]
    named = {title_key(match[0]): match[0] for line in lines for match in CRS_NAME.finditer(line)}
    codes = [name for key, name in named.items() if key.startswith("epsg")]
    if len(codes or named) > 1:
        raise OtdoaError(
            f"{values.table.source}: the lines above its header name several coordinate systems "
            f"({', '.join(map(quoted, named.values()))}); give the right one with --crs"
        )
    stated = next((match[1] for line in lines if (match := _STATEMENT.search(line))), None)
    if codes or not stated or (named and "utm" not in stated.lower()):
        return next(iter(codes or named.values()), None)
    return stated


def _other_columns(values: Values) -> Iterator[tuple[Column, set[str]]]:
    """The columns that have no role for certain, each with the values in its first rows."""
    table = values.table
    taken = {one.index for one in table.columns if one.role != "azimuth_deg" or one.rank < 1}
    ignored = {title_key(title) for name, title in table.options.columns if name == IGNORE}
    for index, title in enumerate(table.header[: table.width]):
        if index not in taken and title_key(title) not in ignored:
            texts = {row[index].strip() for row in values.rows[:_SAMPLED_ROWS]}
            if texts := {text for text in texts if not is_blank(text)}:
                yield Column("", index, title.strip()), texts


def _letters(text: str) -> str | None:
    """The hemispheres in "South", "SE" or "S/E"; None for any other text."""
    words = title_words(text)
    if (key := "".join(words)) in _HEMISPHERES:
        return _HEMISPHERES[key]
    letters = "".join(_HEMISPHERES.get(word, word.upper()) for word in words)
    return letters if re.fullmatch("[NS][EW]", letters) else None


def _signed(values: Values, role: str) -> bool:
    """Whether some coordinate has its own sign or letter, so that no column is needed for it."""
    column = values.table.chosen.get(role)
    return column is None or bool(re.search("[-\u2212nsew]", fold("".join(values.fields(column)))))


def _holds_dates(values: Values, column: Column) -> bool:
    texts = [text for text in values.fields(column)[:_SAMPLED_ROWS] if not is_blank(text)]
    return 2 * sum(bool(_DATE.match(text)) for text in texts) > len(texts)


def _doubt(values: Values, column: Column, what: str, role: str) -> OtdoaError:
    option = quoted(f"{role}={column.title}"), quoted(f"{IGNORE}={column.title}")
    return OtdoaError(
        f"{values.table.source}: the column {quoted(column.title)} may state {what}; if it does, "
        f"add --column {option[0]}, and if not, --column {option[1]}"
    )
