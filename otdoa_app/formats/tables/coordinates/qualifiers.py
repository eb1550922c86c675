"""What qualifies a table's coordinates: hemispheres and the coordinate reference system (CRS).

Either may stand in a column of any title, in a coordinate's title or around the header. Whatever
could change the coordinates' meaning is understood here or refused, and never ignored.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.tables.columns import STATED_RANK, Column, is_blank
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
#: A title such as "E/O" tells the language of the letters under it.
_LETTERS_BY_TITLE = {
    **{key: {"o": "W", "l": "E"} for key in ("eo", "oe", "lo", "ol", "esteoeste", "estouest")},
    **{key: {"o": "E"} for key in ("ow", "wo", "ostwest")},
    **{"nz": {"z": "S"}, "luls": {"lu": "N", "ls": "S"}, "btbb": {"bt": "E", "bb": "W"}},
}
_HEMISPHERE_TITLE = re.compile(r"hemi|emisf|halbk|半球|^(lat|lon|lng)|(lat|lon|lng|long|itude)$")
#: Under these titles, "South" is a part of the country and "S" is a yes.
_OTHER_TITLE = re.compile(
    r"regi[oa]|area|district|cluster|market|sector|sektor|gebiet|acti[vf]|ativ|indoor|status|estado"
)
_SIGN_TITLE = re.compile(r"((lat|lon|lng)[a-z]*)?(sign[eo]?|vorzeichen)|(is)?(south|west)(ern)?")
_SIGN = re.compile(r"[-+]|[-+]?1|0|true|false|yes|no|[yn]", re.IGNORECASE)
_HEMISPHERE_NOTES = {
    role: re.compile(
        rf"(hemisphere|degrees|°|positive)[\s:=]*({word}|{word[0]})\b"
        rf"|{word}(ern hemisphere| (is )?positive)",
        re.IGNORECASE,
    )
    for role, word in (("lat", "south"), ("lon", "west"))
}
_SIDE_TITLE = re.compile(r"|h|dir|direction|richtung|side|ref|sign")
_SUSPECT_TITLE = re.compile(
    r"hemisph|hemisf|datum|epsg|projection|ellipsoid|spheroid|geodetic|quadrant|meridian|crs$|srid"
    r"|geodes|wkid|^gcs$|s[iy]stem[ae]d[ei]r[ei]fer"
    r"|(coord|ref|spatial)[a-z]*(sys|ref|type|format|unit)|^(lat|lon|lng)[a-z]*(sign|unit|format)"
)
#: "Datum" is a date in German and other languages, and a height has a datum of its own.
_DATE = re.compile(
    r"\s*([^\W\d]{2,10}\W+(?=\d\d?[./-]\d))?"
    r"(\d{1,4}[./-] ?\d{1,2}[./-] ?\d{1,4}|\d{1,2}[./-]\d{4}|20\d\d[./-]\d\d?$|\d{8}"
    r"|\d\d?\W+[^\W\d]{3,}\W+\d{2,4}|(kw|q) ?\d\d?\b"
    # A spreadsheet's count of days. EPSG's codes end at 32766.
    r"|(3[3-9]|4\d)\d{3}([.,]\d+)?$"
    r"|(.*[\W\d])?(j[aä]n(uar[iy]?|ner)?|feb(ruar[iy]?)?|m[aä]r(z|ch|s)?|maart|apr(il)?|m[ae][iyj]"
    r"|ju[nl][eiy]?|aug(ust[a-z]*)?|(sep|sept|o[ck]t|nov|de[cz])(ember|ober)?)([\W\d]|$))",
    re.IGNORECASE,
)
_YEAR = re.compile(r"\s*20[0-3]\d\s*")
#: A datum that is named in a way that `CRS_NAME` does not hold. Tokyo alone is also a city.
_DATUM_WORDS = re.compile(
    r"european (datum )?1950|pulkovo|(tokyo|potsdam)\W+datum|datum\W+(tokyo|potsdam)|日本測地系",
    re.IGNORECASE,
)
_VAGUE_TITLE = re.compile(r"ref|reference|frame|bezug|s[iy]stem[ae]?")
_CONVERSION = re.compile(r"conver|transform|umgerechnet|originally", re.IGNORECASE)
_NOT_OF_THE_MAP = re.compile(r"height|vert|alt|elev|hohe|hoehe")
#: These tell only the form of the coordinates, which shows in the coordinates themselves.
_NO_DATUM = frozenset(
    (
        "dd",
        "deg",
        "degrees",
        "decimal",
        "decimaldegrees",
        "dms",
        "geographic",
        "latlon",
        "utm",
        "gps",
    )
)
_STATEMENT = re.compile(
    r"(?:datum|crs|srs|projection|coordinate system|koordinatensystem)\s*[:=]\s*([^\W\d].*)",
    re.IGNORECASE,
)
#: A column's first rows show what it holds.
_SAMPLED_ROWS = 200


def hemispheres(values: Values) -> list[list[str]]:
    """For each column of hemispheres, each row's letters: "S", "SE" or none."""
    found = []
    for column in _hemisphere_columns(values):
        fields = values.fields(column)
        meanings = {
            text: _letters(text, column.title) if _is_stated(text, column.title) else ""
            for text in set(fields)
        }
        values.reject(
            {
                line: f"column {quoted(column.title)}: {quoted(text)} is not a hemisphere; "
                "write N, S, E or W, or if it states something else, add --column ignore=TITLE"
                for line, text in zip(values.lines, fields, strict=True)
                if meanings[text] is None
            }
        )
        found.append([meanings[text] or "" for text in fields])
    _check_hemisphere_notes(values, "".join(one for rows in found for one in set(rows)))
    return found


def _hemisphere_columns(values: Values) -> list[Column]:
    table = values.table
    columns = [column for column in table.columns if column.role == "hemisphere"]
    texts = dict(_other_columns(values))
    others = {one: {_letters(text, one.title) for text in texts[one]} for one in texts}
    lettered = {
        column: "lat" if letters <= {"N", "S"} else "lon" if letters <= {"E", "W"} else "both"
        for column, letters in others.items()
        if any(letters <= kind for kind in ({"N", "S"}, {"E", "W"}, {"NE", "NW", "SE", "SW"}))
    }
    after = {one.index + 1: one.role for one in table.columns if one.role in ("lat", "lon")}
    beside = [column for column, role in lettered.items() if after.get(column.index) == role]
    for column, role in lettered.items():
        # The letters may also be a sector's direction, or "sí" and "no". They are a hemisphere
        # where each coordinate is followed by its own, or where all rows agree under such a title.
        uniform, key = len(others[column]) == 1, title_key(column.title)
        stated = "".join(filter(None, others[column]))
        flipped = [axis for axis, letter in (("lat", "S"), ("lon", "W")) if letter in stated]
        short = all(len(text) == 1 for text in texts[column])
        plainly_other = _OTHER_TITLE.search(key) and not (column in beside and short)
        certain = len(beside) > 1 or (uniform and _SIDE_TITLE.fullmatch(key))
        if (
            _HEMISPHERE_TITLE.search(key)
            or key in _LETTERS_BY_TITLE
            or (column in beside and certain)
        ):
            columns.append(column)
        elif not plainly_other and any(
            not _signed(values, axis)
            and (uniform or column in beside or (axis == role and _is_near_zero(values, axis)))
            for axis in flipped
        ):
            raise _doubt(values, column, "a hemisphere", "hemisphere")
    for column in (one for one in texts if one not in lettered):
        key, words = title_key(column.title), set(map(title_key, texts[column]))
        paired = after.get(column.index) == "lon" and bool(columns or beside)
        if "o" in words and words <= set("oewl") and (paired or _HEMISPHERE_TITLE.search(key)):
            if not _signed(values, "lon"):
                columns.append(column)  # Its rows are refused, since "O" may be either side.
        elif _holds_signs(key, texts[column]) and not (
            _signed(values, "lat") and _signed(values, "lon")
        ):
            raise _doubt(values, column, "a hemisphere", "hemisphere")
    return columns


def _check_hemisphere_notes(values: Values, letters: str) -> None:
    """Refuse a south or a west that is only mentioned. `letters` are those that columns state."""
    table = values.table
    for role, pattern in _HEMISPHERE_NOTES.items():
        column = table.chosen.get(role)
        negative = "S" if role == "lat" else "W"
        if (
            column is None
            or column.scale < 0
            or not set(letters).isdisjoint("NS" if role == "lat" else "EW")
        ):
            continue
        notes = [line for line in _notes(values) if pattern.search(line)]
        units = ["".join(row[column.index : column.index + 1]) for row in _under_header(values)]
        notes += [text for text in units if _letters(text) == negative]
        if role == "lon" and "o" in title_words(column.title):
            notes.append(column.title)
        if notes and not _signed(values, role):
            example = "Latitude (S)" if role == "lat" else "Longitude (W)"
            raise OtdoaError(
                f"{table.source}: {quoted(notes[0])} may state a hemisphere; if it does, title "
                f"the column like {example}, and if not, remove those words"
            )


def _under_header(values: Values) -> list[list[str]]:
    """The rows between the header and the first cell, such as comments and a row of units."""
    table = values.table
    index = next(table.chosen[one].index for one in table.kind.required[0] if one in table.chosen)

    def is_note(row: list[str]) -> bool:
        placed = re.search(r"\d[.,]\d{3}|\d{6}|\d°\s*\d", " ".join(row))
        numbered = "".join(row[index : index + 1]).strip()[:1].isdecimal()
        return not placed and (not numbered or table.is_comment(row))

    return list(takewhile(is_note, table.rows[:_SAMPLED_ROWS]))


def _notes(values: Values) -> list[str]:
    return [" ".join(row).strip() for row in (*values.table.preamble, *_under_header(values))]


def crs_names(values: Values) -> list[str | None]:
    """Each row's CRS, by the coordinates' titles, a column, or the lines around the header."""
    table = values.table
    columns = [one for one in table.columns if one.role == "crs" and not _holds_dates(values, one)]
    # "System" and "Zone" usually title other things, so here the values decide.
    columns += [
        one
        for one in table.columns
        if one.role in ("system", "zone", "name")
        and one.rank != STATED_RANK
        and (one.role != "name" or one is not table.chosen["name"])
        and (texts := _sample(values, one))
        and all(map(CRS_NAME.fullmatch, texts))
    ]
    both_kinds = len({one.rank for one in table.columns if one.role == "lat"}) > 1
    for column, texts in _other_columns(values):
        key = title_key(column.title)
        if _NOT_OF_THE_MAP.search(key) and "latit" not in key:
            continue
        # Beside both degrees and a grid's coordinates, "UTM datum" may hold for the grid alone.
        of_grid = both_kinds and re.search("utm|grid", key) and _mentions_datums(key, texts)
        if all(CRS_NAME.fullmatch(text) for text in texts) and not of_grid:
            columns.append(column)
        elif _mentions_datums(key, texts) or (
            _SUSPECT_TITLE.search(key)
            and not _holds_dates(values, column)
            and not _holds_signs(key, texts)
            and not _NO_DATUM.issuperset(map(title_key, texts))
            and not all(_letters(text) for text in texts)
        ):
            raise _doubt(values, column, "how the coordinates are to be read", "crs")
    for role in ("lat", "lon", "lat_lon"):
        if role in table.chosen and (match := CRS_NAME.search(table.chosen[role].title)):
            return [match[0]] * len(values.lines)
    overall = _crs_around_header(values)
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


def _mentions_datums(key: str, texts: set[str]) -> bool:
    """Whether most of a column's values name a datum other than WGS 84, among other words."""

    def mentions(text: str) -> bool:
        if _VAGUE_TITLE.fullmatch(key) and title_key(text) in ("tokyo", "potsdam"):
            return True
        return bool(_DATUM_WORDS.search(text)) or any(map(_is_other_datum, CRS_NAME.finditer(text)))

    return 2 * sum(map(mentions, texts)) > len(texts)


def _is_other_datum(name: re.Match[str]) -> bool:
    return title_key(name[0]) not in ("wgs84", "epsg4326")


def _crs_around_header(values: Values) -> str | None:
    lines = _notes(values)
    named = {title_key(match[0]): match[0] for line in lines for match in CRS_NAME.finditer(line)}
    codes = [name for key, name in named.items() if key.startswith("epsg")]
    if len(codes or named) > 1:
        raise OtdoaError(
            f"{values.table.source}: the lines around its header name several coordinate systems "
            f"({', '.join(map(quoted, named.values()))}); give the right one with --crs"
        )
    statements = [match[1] for match in map(_STATEMENT.search, lines) if match]
    stated = next((one for one in statements if not _DATE.match(one)), None)
    for line in lines:
        converted = _CONVERSION.search(line) and any(map(_is_other_datum, CRS_NAME.finditer(line)))
        if converted or (_DATUM_WORDS.search(line) and not (stated or named)):
            raise OtdoaError(
                f"{values.table.source}: the line {quoted(line)} may state the coordinates' datum; "
                "give the right one with --crs, which for WGS 84 is EPSG:4326"
            )
    if codes or not stated or (named and "utm" not in stated.lower()):
        return next(iter(codes or named.values()), None)
    return stated


def _other_columns(values: Values) -> Iterator[tuple[Column, set[str]]]:
    """The columns that have no role for certain, each with the values in its first rows."""
    table = values.table
    taken = {one.index for one in table.columns if one.role != "azimuth_deg" or one.rank < 1}
    ignored = {title_key(title) for name, title in table.options.columns if name == IGNORE}
    for index, title in enumerate(table.header):
        if index not in taken and title_key(title) not in ignored:
            column = Column("", index, title.strip())
            if texts := _sample(values, column):
                yield column, texts


def _sample(values: Values, column: Column) -> set[str]:
    fields = replace(values, rows=values.rows[:_SAMPLED_ROWS]).fields(column)
    return {text.strip() for text in set(fields) if _is_stated(text, column.title)}


def _is_stated(text: str, title: str) -> bool:
    """A dash is a blank, except as a sign."""
    return not is_blank(text) or (
        text.strip() == "-" and bool(_SIGN_TITLE.fullmatch(title_key(title)))
    )


def _letters(text: str, title: str = "") -> str | None:
    """The hemispheres in "South", "SE" or "S/E"; None for any other text."""
    words = [word for word in title_words(text) if word != "hemisphere"]
    known = _HEMISPHERES | _LETTERS_BY_TITLE.get(title_key(title), {})
    if (key := "".join(words)) in known:
        return known[key]
    letters = "".join(known.get(word, word.upper()) for word in words)
    return letters if re.fullmatch("[NS][EW]", letters) else None


def _is_near_zero(values: Values, role: str) -> bool:
    """Only a list that reaches the equator or the prime meridian has both of its hemispheres."""
    return any(re.match(r"\s*0+\b", text) for text in values.fields(values.table.chosen[role]))


def _signed(values: Values, role: str) -> bool:
    """Whether some coordinate has its own sign or letter, so that no column is needed for it."""
    column = values.table.chosen.get(role)
    texts = values.fields(column) if column else []
    numbers = "".join(text for text in set(texts) if re.search(r"\d", text))
    return column is None or bool(re.search("[-\u2212nsew]", fold(numbers)))


def _holds_signs(key: str, texts: set[str]) -> bool:
    return bool(_SIGN_TITLE.fullmatch(key)) and all(map(_SIGN.fullmatch, texts))


def _holds_dates(values: Values, column: Column) -> bool:
    texts = [text for text in values.fields(column)[:_SAMPLED_ROWS] if not is_blank(text)]
    years = "datum" in title_key(column.title)
    dates = sum(bool(_DATE.match(text) or (years and _YEAR.fullmatch(text))) for text in texts)
    return 2 * dates > len(texts)


def _doubt(values: Values, column: Column, what: str, role: str) -> OtdoaError:
    if not column.title:
        return OtdoaError(
            f"{values.table.source}: column {column.index + 1} has no title, and may state {what}; "
            f"if it does, title it {role}, and if not, delete it"
        )
    option = quoted(f"{role}={column.title}"), quoted(f"{IGNORE}={column.title}")
    return OtdoaError(
        f"{values.table.source}: the column {quoted(column.title)} may state {what}; if it does, "
        f"add --column {option[0]}, and if not, --column {option[1]}"
    )
