import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.report.tiles import parse_tiles


def test_a_url_keeps_its_own_words_and_is_credited_by_its_host():
    tiles = parse_tiles("http://127.0.0.1:8080/Streets/{z}/{X}/{y}.png?key=x")
    assert tiles.url == "http://127.0.0.1:8080/Streets/{Z}/{X}/{Y}.png?key=x"
    assert (tiles.origin, tiles.credit) == ("http://127.0.0.1:8080", "Street map from 127.0.0.1")
    assert "OpenStreetMap" in parse_tiles("OSM").credit


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not an http"),
        ("streets", "not an http"),
        ("tiles/{z}/{x}/{y}.png", "not an http"),
        ("https://example.org/{z}/{x}.png", "lacks {y}"),
        ("https://{s}.example.org/{z}/{x}/{y}.png", "in place of {s}"),
        ("https://example.org:port/{z}/{x}/{y}.png", "port"),
        ("https://example.org/my maps/{z}/{x}/{y}.png", "a space"),
        ("https://me:word@example.org/{z}/{x}/{y}.png", "no user or password"),
        ("https://example.org;/{z}/{x}/{y}.png", "plain name"),
    ],
)
def test_anything_else_is_refused_with_its_cause(text, cause):
    with pytest.raises(OtdoaError, match=r"^--tiles .*give osm, or a URL") as raised:
        parse_tiles(text)
    assert cause in str(raised.value)
