"""A radio map as a file: `survey.npz` in a survey's folder. docs/survey.md gives the format."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import PathLike, reading
from otdoa_app.positioning.survey.radio_map import (
    HEARD,
    LEVEL_SIGMA,
    RANGE_SIGMA,
    Identity,
    MapMast,
    Places,
    RadioMap,
)
from otdoa_app.positioning.tracking.journey import Carrier

MAP_FILE = "survey.npz"
FORMAT_VERSION = 1
#: About 5,000 km of streets. A file that unpacks to more is refused before it fills the memory.
_MOST_BYTES = 8 << 30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, IndexError)


def radio_map_bytes(radio_map: RadioMap) -> bytes:
    meta = {
        "format_version": FORMAT_VERSION,
        "lat_deg": radio_map.lat_deg,
        "lon_deg": radio_map.lon_deg,
        **{
            name: [asdict(one) for one in getattr(radio_map, name)]
            for name in ("carriers", "cells", "masts")
        },
    }
    places, file = radio_map.places, io.BytesIO()
    np.savez_compressed(
        file,
        meta=json.dumps(meta),
        places=np.column_stack([places.points_m, places.side_m, places.street_m]),
        keys=radio_map.keys,
        values=radio_map.values,
    )
    return file.getvalue()


def read_radio_map(folder: PathLike) -> RadioMap:
    """Takes a survey's folder, or its map file. Raises OtdoaError unless that is whole."""
    path = Path(folder) if Path(folder).name == MAP_FILE else Path(folder) / MAP_FILE
    if not path.is_file():
        cause = f"it has no {MAP_FILE}" if Path(folder).is_dir() else "there is no such folder"
        raise OtdoaError(
            f"{folder}: this is not a survey: {cause}; give the folder that "
            "`otdoa survey FILE... --out DIR` wrote"
        )
    with reading(path) as file:
        try:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > _MOST_BYTES:
                raise ValueError("too large")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            meta = json.loads(str(arrays["meta"]))
            if meta["format_version"] > FORMAT_VERSION:
                raise OtdoaError(
                    f"{path}: this survey has format version {meta['format_version']}, and this "
                    f"otdoa reads up to {FORMAT_VERSION}; upgrade otdoa"
                )
            return _checked(_radio_map(meta, arrays))
        except (*_DAMAGE, NotImplementedError, RuntimeError, MemoryError):
            raise OtdoaError(
                f"{path}: this survey is damaged or incomplete; copy it again, or run "
                "`otdoa survey` again with --force"
            ) from None


def _radio_map(meta: dict[str, Any], arrays: Any) -> RadioMap:
    east_m, north_m, side_m, street_m = arrays["places"].astype(float).T
    return RadioMap(
        float(meta["lat_deg"]),
        float(meta["lon_deg"]),
        tuple(Carrier(**one) for one in meta["carriers"]),
        tuple(Identity(**one) for one in meta["cells"]),
        tuple(MapMast(**{**one, "cells": tuple(one["cells"])}) for one in meta["masts"]),
        Places(np.column_stack([east_m, north_m]), side_m, street_m),
        arrays["keys"].astype(np.int64, casting="safe"),
        arrays["values"].astype(np.float32),
    )


def _typed(record: object) -> bool:
    """Whether each field of a record from `meta` has the type that its class declares."""
    declared = {**get_type_hints(type(record)), "cells": tuple}
    return all(
        isinstance(
            float(value) if name.endswith(("_hz", "_deg")) and type(value) is int else value,
            declared[name],
        )
        for name, value in vars(record).items()
    ) and all(type(number) is int for number in getattr(record, "cells", ()))


def _checked(radio_map: RadioMap) -> RadioMap:
    """Raises ValueError unless every number is one that `learn` could have written."""
    keys, values, places = radio_map.keys, radio_map.values, radio_map.places
    cells = np.arange(len(radio_map.cells))
    sound = (
        values.shape == (len(keys), 5)
        and np.all(np.diff(keys) > 0)
        and np.array_equal(np.unique(keys // radio_map.place_count), cells)
        and len(cells) > 0
        and all(_typed(one) for one in (*radio_map.carriers, *radio_map.cells, *radio_map.masts))
        and all(0 <= cell.carrier < len(radio_map.carriers) for cell in radio_map.cells)
        and all(np.isin(mast.cells, cells).all() for mast in radio_map.masts)
        and np.isfinite(values).all()
        and np.all(values[:, [HEARD, LEVEL_SIGMA, RANGE_SIGMA]] > 0)
        and np.isfinite(places.points_m).all()
        and np.all((places.side_m > 0) & (places.street_m >= 0))
        and abs(radio_map.lat_deg) <= 90
        and abs(radio_map.lon_deg) <= 180
    )
    if not sound:
        raise ValueError("inconsistent")
    return radio_map
