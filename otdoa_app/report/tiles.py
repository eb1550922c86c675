"""The street map that `--tiles` puts under a report's map. Only the reader's browser fetches it."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.text import quoted

_OSM_URL = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_HOST_AND_PORT = re.compile(r"[a-z0-9]([a-z0-9.-]*[a-z0-9])?(:\d+)?", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"\{[^{}]*\}")


@dataclass(frozen=True)
class Tiles:
    """A server of Web Mercator tiles, numbered as OpenStreetMap's are."""

    #: With `{Z}`, `{X}` and `{Y}` for the zoom level, the column and the row.
    url: str
    #: The scheme, host and port: the only place that the page may load anything from.
    origin: str
    #: The words under the map, and the page that they link to.
    credit: str
    credit_url: str | None = None


def parse_tiles(text: str) -> Tiles:
    """`osm`, or a URL such as `https://example.org/{z}/{x}/{y}.png`."""
    url = _OSM_URL if text.strip().lower() == "osm" else text.strip()

    def wrong(cause: str) -> OtdoaError:
        return OtdoaError(
            f"--tiles {quoted(text)}: {cause}; give osm, or a URL such as "
            "'https://example.org/{z}/{x}/{y}.png'"
        )

    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        raise wrong("its host or port is not valid") from None
    if parts.scheme not in ("http", "https") or not host:
        raise wrong("it is not an http or https URL")
    if " " in url or not url.isprintable():
        raise wrong("it holds a space or a control code")
    found = {name.lower() for name in _PLACEHOLDER.findall(url)}
    if unknown := sorted(found - {"{x}", "{y}", "{z}"}):
        raise wrong(f"write a value in place of {unknown[0]}")
    if missing := [name for name in ("{z}", "{x}", "{y}") if name not in found]:
        raise wrong(f"it lacks {', '.join(missing)}")
    # A content security policy can name nothing else, and browsers send no password for a picture.
    if not _HOST_AND_PORT.fullmatch(parts.netloc):
        raise wrong("its host must be a plain name or IPv4 address, with no user or password")
    url = _PLACEHOLDER.sub(lambda name: name[0].upper(), url)
    origin = f"{parts.scheme}://{parts.netloc}"
    if f".{host}".endswith(".openstreetmap.org"):
        credit = "\N{COPYRIGHT SIGN} OpenStreetMap contributors"
        return Tiles(url, origin, credit, "https://www.openstreetmap.org/copyright")
    return Tiles(url, origin, f"Street map from {host}")
