"""Output files: which kinds there are, and writing them."""

from collections.abc import Sequence
from pathlib import Path

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.report.text import printable
from otdoa_app.report.tiles import Tiles
from otdoa_app.stopwatch import Stopwatch

LOCATE_SUFFIXES = (".csv", ".geojson", ".kml", ".gpx", ".html", ".png")


def locate_file(
    path: Path, results: Sequence[LocateResult], height_m: float, tiles: Tiles | None = None
) -> bytes:
    """The content that the extension of `path`, one of `LOCATE_SUFFIXES`, stands for.

    Only a page uses `tiles`. bokeh and matplotlib each take half a second to import, so each is
    loaded only for its own format.
    """
    watch = Stopwatch(__name__)
    content = _content(path.suffix.lower(), results, height_m, tiles)
    watch.log("report", f"{len(content):,} bytes for {printable(path.name)}")
    return content


def _content(
    suffix: str, results: Sequence[LocateResult], height_m: float, tiles: Tiles | None
) -> bytes:
    if suffix == ".png":
        from otdoa_app.report.page.png import png

        return png(results, height_m)
    if suffix == ".html":
        from otdoa_app.report.page.journey import html

        return html(results, height_m, tiles).encode()

    from otdoa_app.report.export import geojson, gpx, kml, sheets

    writers = {
        ".csv": sheets.locate_csv,
        ".geojson": geojson.geojson,
        ".kml": kml.kml,
        ".gpx": gpx.gpx,
    }
    return writers[suffix](results).encode()


def shows_spectrum(paths: Sequence[Path]) -> bool:
    """Whether one of these files needs each capture's spectrum, which takes time to compute."""
    return any(path.suffix.lower() == ".html" for path in paths)
