"""A list's coordinates mean what the list says, or it is refused."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.cell_lists.cells import (
    Cell,
    ListOptions,
    cells_to_csv,
    parse_cells,
    read_cells,
    rewrite_cells,
)
from otdoa_app.formats.numbers import parse_latitude, parse_longitude
from otdoa_app.formats.tables.options import parse_column

SANTIAGO = [(-33.4512345, -70.6612345), (-33.4423456, -70.6523456), (-33.4634567, -70.6434567)]
MADRID = [(40.4168123, -3.7038123), (40.4268234, -3.6938234), (40.4068345, -3.6838345)]
LONDON = [(51.5072123, -0.1276123), (51.5172234, -0.1176234), (51.4972345, -0.1076345)]
TOKYO = [(35.6812123, 139.7671123), (35.6912234, 139.7771234), (35.6712345, 139.7871345)]
WARSAW = [(52.2297123, 21.0122123), (52.2397234, 21.0222234), (52.2197345, 21.0322345)]


def listed(header, row, places, code=4326, **options):
    """`row` is a format of n and e, the coordinates in `code`, and of their sizes N and E."""
    to_crs = Transformer.from_crs(4326, code, always_xy=True)
    points = [to_crs.transform(lon, lat) for lat, lon in places]
    rows = [
        f"{pci}," + row.format(n=n, e=e, N=abs(n), E=abs(e)) for pci, (e, n) in enumerate(points)
    ]
    return parse_cells("\n".join([header, *rows, ""]), "a.csv", ListOptions(**options))


def error_m(cell_list, places):
    pairs = zip(cell_list.cells, places, strict=True)
    earth = Geod(ellps="WGS84")
    return max(earth.inv(cell.lon_deg, cell.lat_deg, lon, lat)[2] for cell, (lat, lon) in pairs)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("lat,LATHEMISPHERE,lon,LONGHEMISPHERE", "{N},S,{E},W"),
        ("Latitude,Lat Direction,Longitude,Long Direction", "{N},South,{E},west"),
        ("Latitude,Hemisphere,Longitude", "{N},S,{e}"),
        ("Latitude,Longitude,Hemisphere", "{N},{E},SW"),
        ("Latitud,Hemisferio,Longitud,Hemisferio", "{N},Sur,{E},Oeste"),
        ("lat,Direction,lon,Direction", "{N},S,{E},W"),
        ("lat,,lon,Side", "{N},S,{E},W"),
        ("HEM_LAT,lat,Hemisphere (east or west),lon", "S,{N},W,{E}"),
        ("lat,lon,Datum", "{n},{e},12. März 2024"),
        ("lat,N/S,lon,E/W", "{n},S,{e},W"),
        ("Latitude (S),Longitude West", "{N},{E}"),
        ("lat,lon,Datum,Zone", "{n},{e},12.03.2024,Centro"),
        ("lat,lon,Height datum,Indoor", "{n},{e},NAVD88,N"),
        ("lat,lon,Datum", "{n},{e},WGS 84"),
        ("Lat WGS84,Lon WGS84,Survey datum", "{n},{e},PSAD56"),
        ("lat,lon", "{N}-,{E}-"),
        ("Coordinates", '"{n}, {e}"'),
        ("WKT", "POINT ({e} {n})"),
        ("northing,easting,lat,lon", "6297000,345600,{n},{e}"),
        ("Latitud,N/S,Longitud,E/O", "{N},S,{E},O"),
        ("Latitude,N/S,Longitude,L/O", "{N},S,{E},O"),
        ("Lintang,LU/LS,Bujur,BT/BB", "{N},LS,{E},BB"),
        ("lat,,lon,", "{N},S,{E},W"),
        ("Latitud Sur,Longitud Oeste", "{N},{E}"),
        ("lat,lon,Hemisphere", "{N},{e},Southern hemisphere"),
        ("lat,lon,Coordinate type", "{n},{e},GPS"),
        ("lon_lat", '"[{e}, {n}]"'),
        *(
            ("lat,lon,Datum", "{n},{e}," + date)
            for date in ("Dez 26", "KW 12", "2026-12", "2026", "Mo 1.2.26")
        ),
    ],
)
def test_hemispheres_and_other_layouts(titles, row):
    cells = listed(f"pci,{titles}", row, SANTIAGO)
    assert error_m(cells, SANTIAGO) < 0.01 and {cell.sigma_m for cell in cells.cells} == {None}


@pytest.mark.parametrize(
    ("header", "row", "places", "code", "crs"),
    [
        ("pci,lat,lon,GEODATUM", "{n},{e},ED50", MADRID, 4230, None),
        ("pci,lat,lon,Bezug", "{n},{e},ED 50", MADRID, 4230, None),
        ("pci,lat,lon,datum", "{n},{e},Tokyo", TOKYO, 4301, None),
        ("pci,Lat (OSGB36),Lon (OSGB36)", "{n},{e}", LONDON, 4277, None),
        ("# Datum: ED50\npci,lat,lon", "{n},{e}", MADRID, 4230, None),
        ("pci,lat,lon", "{n},{e}", MADRID, 4230, "epsg:4230"),
        ("pci,Easting,Northing,Zone", "{e},{n},19S", SANTIAGO, 32719, None),
        ("pci,Easting,Northing,Zone", "{e},{n},19H", SANTIAGO, 32719, None),
        ("pci,Easting,Northing,Zone", "{e},{n},54S", TOKYO, 32654, None),
        ("pci,X,Y,UTM zone,Hemisphere", "{e},{n},19,S", SANTIAGO, 32719, None),
        ("pci,UTM X,UTM Y,Huso,Datum", "{e},{n},30N,ED50", MADRID, 23030, None),
        ("pci,x,y,datum,projection", "{e},{n},ED50,UTM zone 30N", MADRID, 23030, None),
        ("pci,x,y,zone,projection,datum", "{e},{n},30T,UTM,ED50", MADRID, 23030, None),
        ("pci,x,y,EPSG", "{e},{n},27700", LONDON, 27700, None),
        ("pci,Easting (m),Northing (m)", '"{e:,.1f}","{n:,.1f}"', LONDON, 27700, "EPSG:27700"),
        ("pci,E,N,UTM Zone", "{e},{n},30 U", LONDON, 32630, None),
        ("pci,lon,lat", "{e},{n}", LONDON, 27700, "27700"),
        ("pci,x,y,EPSG", "{e},{n},32719", SANTIAGO, 32719, None),
        ("pci,Zone,Easting,Northing", "19 H,{e:.2f} m E,{n:.2f} m S", SANTIAGO, 32719, None),
        ("pci,lat,lon,System", "{n},{e},ED50", MADRID, 4230, None),
        ("pci,lat,lon,Datum", "{n},{e},European Datum 1950", MADRID, 4230, None),
        ("pci,lat,lon\n# datum: ED50", "{n},{e}", MADRID, 4230, None),
        ("pci,lat,lon\n,ED50,ED50", "{n},{e}", MADRID, 4230, None),
        ("Datum: Dezember 2026\npci,lat,lon", "{n},{e}", MADRID, 4326, None),
        ("pci,lat,lon,Region,Activo", "{n},{e},Sur,S", MADRID, 4326, None),
        ("pci,lat,lon,Region", "{n},{e},West", WARSAW, 4326, None),
        ("pci,Breite,N/S,Länge,O/W", "{n},N,{e},O", WARSAW, 4326, None),
        ("pci,x,y", "{n},{e}", WARSAW, 2178, "EPSG:2178"),
        ("pci,x,y", "{e},{n}", WARSAW, 2178, "EPSG:2178"),
    ],
)
def test_datums_and_grids(header, row, places, code, crs):
    assert error_m(listed(header, row, places, code, crs=crs), places) < 0.2


@pytest.mark.parametrize(
    ("header", "row", "code", "crs", "cause"),
    [
        ("pci,lat,lon,datum", "{n},{e},GCJ-02", 4326, None, "not a known coordinate system"),
        ("pci,lat,lon,Coord type", "{n},{e},local", 4326, None, "ignore=Coord type"),
        ("pci,lat,lon,Lat sign", "{N},{e},-1", 4326, None, "'Lat sign' may state"),
        ("pci,lat,lon,name,Half", "{N},{e},A,S", 4326, None, "hemisphere=Half"),
        ("pci,lon,lat,Activo", "{e},{N},S", 4326, None, "ignore=Activo"),
        ("From ED50 to WGS84\npci,lat,lon", "{n},{e}", 4326, None, "several coordinate systems"),
        ("pci,lat,lon,E/W", "{n},{E},O", 4326, None, "not a hemisphere"),
        ("pci,lat,,lon,", "{N},S,{E},O", 4326, None, "not a hemisphere"),
        ("pci,lat,lon,name,", "{N},{e},A,S", 4326, None, "column 5 has no title"),
        ("pci,lat,lon,Quadrant", "{N},{E},SW", 4326, None, "hemisphere=Quadrant"),
        ("pci,Lat sign,lat,lon", "-,{N},{e}", 4326, None, "hemisphere=Lat sign"),
        ("pci,lat,lon,Southern", "{N},{e},TRUE", 4326, None, "hemisphere=Southern"),
        ("Hemisphere: south\npci,lat,lon", "{N},{e}", 4326, None, "may state a hemisphere"),
        ("pci,lat,lon\n,,°W", "{n},{E}", 4326, None, "may state a hemisphere"),
        ("Sites (Tokyo datum)\npci,lat,lon", "{n},{e}", 4326, None, "may state the coordinates"),
        ("Converted from ED50\npci,lat,lon", "{n},{e}", 4326, None, "may state the coordinates"),
        ("pci,lat,lon,Ref", "{n},{e},PSAD56 (Chile)", 4326, None, "crs=Ref"),
        ("pci,lat,lon,Sistema de referencia", "{n},{e},local", 4326, None, "crs=Sistema"),
        ("pci,lat,lon,x,y,UTM datum", "{n},{e},345600,6297000,PSAD56", 4326, None, "crs=UTM"),
        ("pci,Coordinates", '"[{e}, {n}]"', 4326, None, "lat_lon or lon_lat"),
        ("pci,x,y,zone", "{e},{n},19S", 32719, "EPSG:32619", "its zone is '19S'"),
        ("pci,lat,lon,N/S", "{n},{e},N", 4326, None, "does not fit"),
        ("pci,Lat (DMS),lon", "-33.2704,{e}", 4326, None, "may be decimal degrees"),
        ("pci,x,y", "{e},{n}", 32719, None, "--crs"),
        ("pci,x,y,zone", "{e},{n},19", 32719, None, "no hemisphere"),
        ("pci,x,y,zone", "{e},4100000,19S", 32719, None, "northern band S"),
        ("pci,x,y,zone", "{n},{e},19S", 32719, None, "swapped"),
        ("pci,x,y,zone", "{e},{n},18S", 32719, "EPSG:32719", "its zone is '18S'"),
        ("pci,x,y", "{e},{n}", 32719, "EPSG:27700", "far outside the area"),
        ("pci,lat,lon", "{n},{e}", 4326, "EPSG:32719", "look like degrees"),
        ("pci,lat,lon", "{n},{e}", 4326, "EPSG:99999", "--crs: .*not in the EPSG register"),
    ],
)
def test_what_could_move_a_site_is_refused(header, row, code, crs, cause):
    with pytest.raises(OtdoaError, match=f"^a.csv.*({cause})"):
        listed(header, row, SANTIAGO, code, crs=crs)


def test_both_sides_of_the_prime_meridian_in_an_unknown_column():
    with pytest.raises(OtdoaError, match="hemisphere=Half"):
        parse_cells("pci,lat,lon,name,Half\n1,51.48,0.01,A,W\n2,51.49,0.02,B,E\n", "a.csv")


def test_a_row_that_lost_its_letter_is_left_out():
    read = parse_cells("pci,lat,lon\n1,33.41S,70.61W\n2,33.42S,70.62W\n3,33.43,70.63W\n", "a.csv")
    assert len(read.cells) == 2 and "has no hemisphere" in read.warnings[0]


def test_a_named_column_keeps_its_hemisphere():
    options = {"columns": (("lon", "Westliche Länge"),)}
    assert error_m(listed("pci,lat,Westliche Länge", "{n},{E}", MADRID, **options), MADRID) < 0.01
    with pytest.raises(OtdoaError, match="may state a hemisphere"):
        listed("pci,lat,Lon (O)", "{n},{E}", MADRID, columns=(("lon", "Lon (O)"),))


def test_crs_that_contradicts_the_list_is_warned_of():
    assert "'ED50'" in listed("pci,lat,lon,datum", "{n},{e},ED50", MADRID, crs="4326").warnings[0]
    assert not listed("pci,x,y,datum", "{e},{n},ED50", MADRID, 23030, crs="23030").warnings


def test_a_datum_among_a_maps_properties_needs_crs(tmp_path):
    point = {"type": "Point", "coordinates": [-3.7038123, 40.4168123]}
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"geometry": point, "properties": {"pci": 1, "datum": "ED50"}}))
    with pytest.raises(OtdoaError, match=r"'ED50'.*--crs"):
        read_cells(path)
    assert error_m(read_cells(path, ListOptions("EPSG:4326")), MADRID[:1]) < 0.01


@pytest.mark.parametrize(
    "titles",
    [
        "Lat,Min,Sec,Lon,Min,Sec",
        "Latitude,,,Longitude,,",
        "lat_d,lat_m,lat_s,lon_d,lon_m,lon_s",
        "Breite Grad,Breite Min,Breite Sek,Länge Grad,Länge Min,Länge Sek",
        "LatDeg,LatMin,LatSek,LonDeg,LonMin,LonSek",
        "Lat °,Lat ',Lat '',Lon °,Lon ',Lon ''",
    ],
)
def test_minutes_and_seconds_that_follow_whole_degrees(titles):
    cell = parse_cells(f"pci,{titles}\n1,-33,51,19.8,151,12,36\n".replace(",", ";"), "a.csv").cells[
        0
    ]
    assert (cell.lat_deg, cell.lon_deg) == pytest.approx((-33.8555, 151.21))


def test_columns_can_be_named_or_ignored():
    named = ("pci=Kennung", "lat=B", "longitude=L", "height_m=Mast (ft)", "ignore=Coord type")
    header = "Kennung,B,L,Mast (ft),Coord type,PCI"
    cells = listed(header, "{n},{e},100,ours,999", MADRID, columns=tuple(map(parse_column, named)))
    assert error_m(cells, MADRID) < 0.01 and cells.cells[2].pci == 2
    assert cells.cells[0].height_m == pytest.approx(30.48)
    misspelt = listed("pci,lat,lon", "{n},{e}", MADRID, columns=(("height_m", "Hieght"),))
    assert "'Hieght'" in misspelt.warnings[0]
    for text in ("pci", "pci=", "colour=Farbe"):
        with pytest.raises(OtdoaError, match="pci=Kennung"):
            parse_column(text)


@pytest.mark.parametrize(
    "text",
    [
        *("33S51'19.8''", "S33°51'19.8\"", "33° 51\u2032 19,8\u2033 South", "-33 51 19.8"),
        *("33d51m19.8s S", "33D51M19.8S S", "33-51-19.8S", "33°51'19\".8S", "335119.8S"),
        *("33.51.19.8S", "33°51'19,8\" ю.ш."),
        *(
            "3351.33S",
            "S 33°51.33'",
            "33o51'19.8''S",
            "南纬33度51分19.8秒",
            "-33 deg 51 min 19.8 sec",
        ),
    ],
)
def test_degrees_minutes_and_seconds_as_people_type_them(text):
    assert parse_latitude(text) == pytest.approx(-33.8555)


def test_letters_that_could_mean_something_else():
    assert parse_longitude("151E12") == 151.2 and parse_latitude("33d51m19.8s") > 0
    assert parse_longitude("0071236W") == parse_longitude("71236W".zfill(7)) == pytest.approx(-7.21)
    with pytest.raises(ValueError, match="seconds or south"):
        parse_latitude("33D51M19S")


def test_degrees_minutes_and_seconds_in_columns_of_their_own():
    text = "pci,lat_deg,lat_min,lat_sec,lat_dir,lon_deg,lon_min,lon_sec\n1,33,51,19.8,S,-0,12,36\n"
    cell = parse_cells(text, "a.csv").cells[0]
    assert (cell.lat_deg, cell.lon_deg) == pytest.approx((-33.8555, -0.21))


@pytest.mark.parametrize(
    ("row", "per_degree", "sigma_m"),
    [
        ("{n:.3f},{e:.3f}", 1e9, 32.1),
        ("{n:.4f},{e:.4f}", 1e9, 3.2),
        ("{n:.5f},{e:.5f}", 1e9, None),
        ("{n:.6f},{e:.6f}", 1e3, 32.1),
        ("{n:.6f},{e:.6f}", 3600, 8.9),
        ("{n:.5f},{e:.5f}", 3600, 8.9),
        ("{n},{e}", 3600, 8.9),
        ("{n:.8g},{e:.8g}", 3600, 8.9),
        ("{n:.3E},{e:.2E}", 1e9, 321.0),
        ("{n:.6f},{e:.6f}", 6000, 5.4),
    ],
)
def test_rounding_becomes_sigma(row, per_degree, sigma_m):
    places = [[round(one * per_degree) / per_degree for one in place] for place in MADRID]
    assert {cell.sigma_m for cell in listed("pci,lat,lon", row, places).cells} == {sigma_m}


def test_each_row_has_its_own_sigma():
    text = (
        "pci,lat,lon,sigma_m\n1,40.416812,-3.703812,\n2,40.426823,-3.693823,25\n3,40.41,-3.68,25\n"
        "4,40.406834,-3.683834,\n5,40.4,-3.7,0\n6,40.400000,-3.700000,\n"
    )
    sigmas_m = [cell.sigma_m for cell in parse_cells(text, "a.csv").cells]
    assert sigmas_m == [None, 25, 321.0, None, None, None]
    text = "pci,x,y\n1,530100,180400\n2,530700,181500\n3,531400,179300\n"
    cells = parse_cells(text, "a.csv", ListOptions("EPSG:27700")).cells
    assert all(28.8 < cell.sigma_m < 30 for cell in cells)


def test_exact_places_and_identities_survive_our_own_form():
    cells = [
        Cell(1, 40.5, -3.75, plmn="001-01", enb="7", cell_id=1793),
        Cell(2, 1.5, 2, sigma_m=9e3),
    ]
    read = parse_cells(cells_to_csv(cells), "a.csv").cells
    assert [replace(cell, line=0) for cell in read] == cells


def test_a_rewritten_list_reads_without_its_options_and_keeps_moved_places():
    options = {"crs": "EPSG:27700", "columns": (("pci", "Code"),)}
    original = listed("Code,x,y,Owner", "{e},{n},us", LONDON, 27700, **options)
    text = rewrite_cells(original, [replace(original.cells[0], offset_ns=5.0)])
    again = parse_cells(text, "b.csv")
    assert error_m(again, LONDON) < 0.2 and again.cells[0].offset_ns == 5 and ",us," in text
    moved = rewrite_cells(original, [replace(original.cells[0], lat_deg=51.6, lon_deg=-0.2)])
    assert error_m(parse_cells(moved, "c.csv"), [(51.6, -0.2), *LONDON[1:]]) < 0.2


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    st.integers(-179 * 360_000, 179 * 360_000),
    st.sampled_from(
        ["{d}°{m}'{s}\"{h}", "{h} {d} {m} {s}", "{d}{h}{m:02}'{s}''", "{sign}{d}:{m:02}:{s}"]
    ),
    st.sampled_from(".,"),
)
def test_any_angle_survives_being_typed(hundredths, form, mark):
    minutes, rest = divmod(abs(hundredths), 6000)
    parts = {"d": minutes // 60, "m": minutes % 60, "s": f"{rest / 100:.2f}".replace(".", mark)}
    text = form.format(**parts, h="EW"[hundredths < 0], sign="-" * (hundredths < 0))
    assert parse_longitude(text) == pytest.approx(hundredths / 360_000, abs=1e-12)
