import gc
from datetime import UTC, datetime

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.cell_lists.cells import parse_cells, read_cells
from otdoa_app.nbiot.schedule import NprsHint, NprsSchedule

SITES = [(64, -33.875, 151.25), (7, 51.5, -0.125)]
ROWS = "64,-33.875,151.25\n7,51.5,-0.125\n"
CLEAN = "pci,lat,lon\n" + ROWS


def sites(listed):
    return [(cell.pci, cell.lat_deg, cell.lon_deg) for cell in listed.cells]


def one_cell(titles, fields):
    return parse_cells(f"pci,lat,lon,{titles}\n64,1.5,2.5,{fields}\n", "a.csv").cells[0]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n") + "\x1a",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",,\n,,,,\n"),
        CLEAN + CLEAN[:12].upper(),
        "sep=:\n" + CLEAN.replace(",", ":"),
        'Sites of the 5" survey, by PCI, lat, lon\n\n' + CLEAN,
        "# lon,lat,pci\n" + CLEAN + "# 9,1.5,2.5\n// end\n",
        "# pci lat lon\n" + ROWS.replace(",", " "),
        "#,pci,lat,lon\n1,64,-33.875,151.25\n2,7,51.5,-0.125\n",
        "Sites;;\n;;\nLongitude;LATITUDE;Pci\n151,25;-33,875;64\n-0,125;51,5;7\n",
        'pci,lat,lon\n"64","-33,875","151,25"\n7.0, "51,5", "-0,125"\n',
        '"pci,lat,lon"\n"64,""-33,875"",151.25"\n"7,51.5,-0.125"\n',
        "LTE_PCI,WGS84_LAT,WGS84_LON\n" + ROWS,
        'Physical Cell ID (PCI),"Latitude\n(WGS 84)",Longitude in degrees [°E]\n' + ROWS,
        "physCellId,Breitengrad,Längengrad\n" + ROWS,
        "pci,y,x\n" + ROWS,
        "pci,lat,lon\n64,33.875° S,151.25°E\n7,N 51.5,0.125w\n",
        "pci,lat,lon\n64,33.875°S,151.25°E\n7,51.5 N,0.125 W\n",
        "pci,lat,lon\n64,33°52'30\"S,151:15:00\n7,51 30.0 N,-0°7\u203230\u2033\n",
        'pci,lat,lon\n\'064,\u221233.875,\u00a0151.25\n="7",5.15E+01,-.125 # the roof\n',
        "pci,lat,N/S,lon,E/W\n64,33.875,S,151.25,E\n7,51.5,N,0.125,W\n",
        "pci,lat,lon,,\n64,-33.875,151.25,,a note\n7,51.5,-0.125\n",
        "name,pci,lat,lon\n#1 Hill,64,-33.875,151.25\nB,7,51.5,-0.125\n#Old,9,1.5,2.5\n",
        "Site Lat,Site Lon,PCI,Lat,Lon\n1,2,64,-33.875,151.25\n1,2,7,51.5,-0.125\n",
        "SYSTEM;SITE;LAT;LON;CELL;CH;CID;PCI;DIR\nGSM;A;1.5;2.5;A1;60;1;;0;\n"
        "LTE;A;-33.875;151.25;A2;6300;2;64;120;\nNR;A;1.5;2.5;A3;640000;3;900;0;\n"
        "NB-IoT;B;51.5;-0.125;B1;6300;4;7;240;\n",
    ],
)
def test_ordinary_variants_read_alike(text):
    listed = parse_cells(text, "a.csv")
    assert sites(listed) == SITES and listed.warnings == ()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.csv").write_text("PCI;Lat;Lon;Name\n7;51,5°;2,5°;Café €\n", encoding)
    listed = read_cells(tmp_path / "a.csv")
    assert (sites(listed), listed.cells[0].name) == ([(7, 51.5, 2.5)], "Café €")
    assert bool(listed.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("title", "field", "name", "value"),
    [
        ("Antenna Height [ft]", "100", "height_m", 30.48),
        ("HEIGHTM", "35 m", "height_m", 35),
        ("height", "n/a", "height_m", None),
        ("Azimuth (°)", "120°", "azimuth_deg", 120),
        ("DL EARFCN", '"6,300"', "earfcn", 6300),
        ("earfcn", '"9,000"', "earfcn", 9000),
        ("earfcn", "300.000", "earfcn", 300),
        ("Offset (µs)", "-2.5", "offset_ns", -2500),
        ("offset_ns", '"1,234,567.5"', "offset_ns", 1234567.5),
        ("drift_ppm", "0.5", "drift_ppb", 500),
        ("Site,Cell Name", "Hill,Hill-2", "name", "Hill-2"),
    ],
)
def test_optional_columns_and_their_units(title, field, name, value):
    assert getattr(one_cell(title, field), name) == value


@pytest.mark.parametrize(
    "time",
    ["2026-12-21T14:05Z", "2026-12-21 15:05+01:00", "21.12.2026 14:05", "12/21/2026 2:05 PM"],
)
def test_times(time):
    assert one_cell("offset_time", time).offset_time == datetime(2026, 12, 21, 14, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    "bits",
    ["0b0110000000,0b1100", "0110000000,1100", "'0110000000'B,=\"1100\"", "01100 00000,b1100"],
)
def test_a_stated_schedule(bits):
    titles = "nprs_id,nprs_type,nprs-Period,nprs_start_eighths,nprs_length_ms,nprs_muting_b"
    cell = one_cell(f"{titles},nprs_bitmap,nprs_muting_a", f"4000,2,ms640,3,sf40,0b10,{bits}")
    assert cell.nprs == NprsHint(
        4000, True, None, NprsSchedule("0110000000", 640, 3, 40, "1100", "10")
    )


@pytest.mark.parametrize(
    ("titles", "fields", "cause"),
    [
        ("nprs_bitmap", "110000000", "stripped leading zeros"),
        ("nprs_period_ms,nprs_muting_b", "160,11", "stripped leading zeros"),
        ("nprs_bitmap", "1.11E+38", "turned it into a number"),
        ("nprs_bitmap", "0b011", "10 or 40 digits"),
        ("nprs_period_ms", "100", "use one of"),
        ("nprs_length_ms", "40", "needs nprs_period_ms"),
        ("nprs_type", "3", "from 1 to 2"),
        ("offset_ns", '"1,234"', "write 1234 or 1.234"),
        ("offset_sigma_ns", "-1", "outside"),
        ("offset_time", "03/04/2026 10:00", "which part is the day"),
        ("offset_time", "46377.58", "not a time"),
        ("height_m", "3O", "not a number"),
        ("Latitude", "9.5", "disagree"),
        ("E/W", "O", "hemisphere"),
    ],
)
def test_doubtful_values_are_refused_with_their_line(titles, fields, cause):
    with pytest.raises(OtdoaError, match=f"^a.csv, line 2: .*{cause}"):
        one_cell(titles, fields)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1008,1.5,2.5,A\n", "0 to 503"),
        ("-2,1.5,2.5,A\n", "0 to 503"),
        ("12.5,1.5,2.5,A\n", "whole number"),
        ("9,151.25,-33.875,A\n", "swapped"),
        ("9,1.5,181,A\n", "longitude"),
        ("9,inf,2.5,A\n", "latitude"),
        ("9,,2.5,A\n", "missing"),
        ("9,1.5E,2.5N,A\n", "N or S"),
        ("9,-1.5S,2.5,A\n", "both a minus sign and a hemisphere"),
        ("9,1°75',2.5,A\n", "minutes and seconds"),
        ("9,52.520.008,2.5,A\n", "lost its decimal mark"),
        ("9,52,5,13,4,A\n", "6 fields"),
        ("9;52.5;13.4;A\n", "separator"),
        ('9,1.5,2.5,"A\n8,3.5,4.5,B\n', "not closed"),
        ("pci,lon,lat,name\n9,2.5,1.5,A\n", "second header"),
        ("9,52.5,13.", "cut off"),
    ],
)
def test_bad_rows_are_refused_with_their_line(row, cause):
    with pytest.raises(OtdoaError, match=f"^a.csv, line 5: .*{cause}"):
        parse_cells(f'Title\npci,lat,lon,name\n1,1.5,2.5,"two\nlines"\n{row}', "a.csv")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "9,,\n,1.5,2.5\nPlanned\n", "lines 4, 5, 6: left out"),
        (
            "name,pci,lat,lon\nA,64,-33.875,151.25\nB,7,51.5,-0.125\nTotal,71,17.625,151.125",
            "line 4",
        ),
        ("pci,lat,lon,dir\n64,-33.875,151.25,indoor\n7,51.5,-0.125,3\n", "line 2: column 'dir'"),
        (CLEAN.replace("lon", "lon,offset"), "'offset' is not used"),
        (CLEAN.replace("lon", "lon,Altitude"), "'Altitude' is not used"),
    ],
)
def test_what_is_passed_over_is_said(text, warning):
    listed = parse_cells(text, "a.csv")
    assert sites(listed) == SITES and len(listed.warnings) == 1 and warning in listed.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"pci,lat,lon\n", "no LTE or NB-IoT cell"),
        (ROWS.encode(), "no header"),
        (b"Code,lat,lon\n" + ROWS.encode(), "line 1: no pci column among 'Code'.*--column"),
        (b"Cell ID,lat,lon\n" + ROWS.encode(), "no PCIs, and no 28-bit cell identities"),
        (b"pci,easting,northing\n1,334339,6252425\n", "map grid.*--crs"),
        (b"PK\x03\x04\x14\x00", "workbook or zip archive is cut off"),
        (b"\xd0\xcf\x11\xe0", r"\.xls.*save the cell list as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"//cell list exchange format v3.0//\n00101;9;1;0;1.5;2.5;-1;A;0\n", "CLF 3 has no PCIs"),
        (b"pci,lat,lon\n0,1.5,2.5\n0,2.5,2.5\n0,3.5,2.5\n", "no PCIs"),
    ],
)
def test_what_is_no_cell_list(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(OtdoaError, match=cause):
        read_cells(tmp_path / "a.csv")
    assert gc.isenabled()


def test_limits(tmp_path):
    with pytest.raises(OtdoaError, match="1,000,000 rows"):
        parse_cells("pci,lat,lon\n" + "1,2,3\n" * (limits.MAX_ROWS + 1000), "a.csv")
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.MAX_TEXT_BYTES + 1)
    with pytest.raises(OtdoaError, match="256 MB"):
        read_cells(tmp_path / "a.csv")


def test_network_signal_guru_s_export(shared):
    listed = read_cells(shared / "cell-lists" / "nsg-23415.csv")
    assert len(listed.cells) == 632 and listed.warnings == ()
    assert all(49 < cell.lat_deg < 61 and -8 < cell.lon_deg < 2 for cell in listed.cells)
    assert all(cell.name and cell.earfcn is not None for cell in listed.cells)


def test_opencellid_s_export(shared):
    listed = read_cells(shared / "cell-lists" / "opencellid-excerpt.csv")
    assert listed.cells == () and len(listed.without_pci) == 200
    assert "no PCIs" in listed.warnings[0]
    first = listed.without_pci[0]
    assert (first.plmn, first.cell_id, first.enb) == ("310-410", 84687375, "330810")
    assert (first.lat_deg, first.lon_deg, first.sigma_m) == (45.465898, -122.578852, 7695 / 2)
