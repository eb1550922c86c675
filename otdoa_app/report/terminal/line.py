"""A result of `locate` in one line."""

from otdoa_app.pipeline.results import LocateResult
from otdoa_app.positioning.records import Candidate
from otdoa_app.report import quantities
from otdoa_app.report.text import axes, coordinates, counted, distance, printable


def locate_line(result: LocateResult) -> str:
    """The status, then the fix or the reason. It does not name the capture."""
    places = [_place(candidate) for candidate in result.candidates]
    if result.status == "ambiguous":
        return f"ambiguous: {' or '.join(places)}"
    if result.status != "fix":
        return printable(f"{result.status}: {result.reason}")
    parts = [places[0]]
    if sites := quantities.used_site_count(result):
        parts.append(counted(sites, "site"))
    if basis := quantities.basis(result):
        parts.append(f"by {basis}")
    if result.error_m is not None:
        parts.append(f"error {distance(result.error_m)}")
    return f"fix: {', '.join(parts)}"


def _place(candidate: Candidate) -> str:
    ellipse = axes(candidate.ellipse95.major_m, candidate.ellipse95.minor_m)
    return f"{coordinates(candidate.lat_deg, candidate.lon_deg)} (95%: {ellipse})"
