"""Cell lists from other programs, and in other forms than CSV."""

import gzip
import io
import json
import zipfile
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otdoa_app.errors import OtdoaError
from otdoa_app.formats import limits
from otdoa_app.formats.cell_lists.cells import cells_to_csv, parse_cells, read_cells, rewrite_cells

SITES = [(64, 48.137154, 11.576124), (7, 48.141501, 11.569803), (301, 48.132877, 11.561239)]
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def rows(form):
    return "".join(form.format(pci=pci, lat=lat, lon=lon) for pci, lat, lon in SITES)


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def sheet(table, after=""):
    def cell(column, row, value):
        text = f'" t="inlineStr"><is><t>{escape(str(value))}</t></is>'
        body = text if isinstance(value, str) else f'"><v>{value}</v>'
        return "" if value is None else f'<c r="{chr(65 + column)}{row}{body}</c>'

    data = "".join(
        f'<row r="{row}">{"".join(cell(n, row, one) for n, one in enumerate(values))}</row>'
        for row, values in enumerate(table, 1)
    )
    return f'<worksheet xmlns="{MAIN}"><sheetData>{data}</sheetData>{after}</worksheet>'


def workbook(**sheets):
    numbered = list(enumerate(sheets, 1))
    names = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in numbered)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{RELATIONS}/worksheet" Target="worksheets/sheet{n}.xml"/>'
        for n, _ in numbered
    )
    root = f'<Relationship Id="r" Type="{RELATIONS}/officeDocument" Target="xl/workbook.xml"/>'
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{root}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns="{MAIN}" xmlns:r="{RELATIONS}">'
            f"<sheets>{names}</sheets></workbook>",
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        }
        | {f"xl/worksheets/sheet{n}.xml": sheets[name] for n, name in numbered}
    )


def kml(inner):
    point = "<Point><coordinates> {lon},{lat},0 </coordinates></Point>"
    marks = rows(f"<Placemark>{inner}{point}</Placemark>")
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{marks}</Folder></kml>'


def feature(pci, *point, **properties):
    geometry = {"type": "Point", "coordinates": point}
    return {"type": "Feature", "properties": {"PCI": pci, **properties}, "geometry": geometry}


CSV = "pci,lat,lon\n" + rows("{pci},{lat},{lon}\n")
TABLE = [("PCI", "Latitude", "Longitude"), *SITES]
KML = kml('<ExtendedData><Data name="PCI"><value>{pci}</value></Data></ExtendedData>')
FEATURES = [feature(pci, lon, lat) for pci, lat, lon in SITES]
GEOJSON = json.dumps({"type": "FeatureCollection", "features": FEATURES})
NETMONSTER = rows('4G;262;1;10;100;500;{pci};{lat};{lon};"Old" Rd, 5;6352\n')
FORMS = {
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "zip": zipped({"sites/a.csv": CSV, "__MACOSX/._a.csv": "x"}),
    "xlsx": workbook(Sites=sheet([["Our sites"], [], *TABLE])),
    "xlsx of several sheets": workbook(
        Notes=sheet([["PCI plan", 2026]]),
        NR=sheet([TABLE[0], (9, 1.5, 2.5)]),
        North=sheet(TABLE[:2]),
        South=sheet([TABLE[0], *SITES[1:]]),
    ),
    "kml": KML,
    "kmz": zipped({"doc.kml": KML, "files/icon.png": ""}),
    "kml of a schema": kml(
        '<ExtendedData><SimpleData name="pci">{pci}</SimpleData></ExtendedData>'
    ),
    "kml with words": kml("<name>Hill 2 (PCI {pci})</name>"),
    "kml with a description": kml("<description>Site: A, PCI: {pci}\nLat: 48.1</description>"),
    "kml with html": kml("<description><![CDATA[<tr><td>PCI</td><td>{pci}</td>]]></description>"),
    "geojson": GEOJSON,
    "geojson lines": "\n".join(map(json.dumps, FEATURES)),
    "json": json.dumps([dict(zip(TABLE[0], site, strict=True)) for site in SITES]),
    "netmonster": "2G;262;1;433;null;0;55;48.1;11.5;Pen y Bryn;7\n" + NETMONSTER,
    "netmonster with a lone quote": NETMONSTER.replace('"Old"', '"Old'),
    "netmonster from a spreadsheet": "Export\n" + NETMONSTER.replace(";", "\t").replace(".", ","),
    "g-nettrack": "CELLNAME\tLAT\tLONG\tTECH\tPSC\n"
    + rows("A\t{lat}\t{lon}\t4G\t{pci}\n")
    + "B\t1.5\t2.5\t3G\t9\n",
    "psc/pci": "Radio Type,PSC/PCI,Longitude,Latitude\n" + rows("LTE,{pci},{lon},{lat}\n"),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_cells(tmp_path / "a")

    return read


def sites(listed):
    return [(cell.pci, cell.lat_deg, cell.lon_deg) for cell in listed.cells]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike_and_can_be_rewritten(read, form):
    listed = read(FORMS[form])
    assert sites(listed) == SITES and listed.warnings == ()
    assert sites(parse_cells(rewrite_cells(listed, listed.cells), "b.csv")) == SITES


@pytest.mark.parametrize(
    ("header", "name", "encoding"),
    [
        ("PCI;纬度;经度;小区名称", "中山路", "gbk"),
        ("PCI;緯度;經度;小區名稱", "中山路", "big5"),
        ("PCI;緯度;経度;セル名", "東京駅", "cp932"),
        ("PCI;위도;경도;셀명", "서울역", "euc_kr"),
        ("PCI;Широта;Долгота;Название", "Арбат", "cp1251"),
        ("PCI;Szerokość;Długość;Nazwa", "Łódź", "cp1250"),
        ("PCI;Breite;Länge;Standort", "Görlitz", "cp850"),
        ("PCI;Enlem;Boylam;Name;Yükseklik", "Üsküdar", "cp1254"),
        ("PCI;Lat;Lon;Name", "Москва, Тверская улица, дом семь", "cp1251"),
    ],
)
def test_titles_in_their_code_pages(read, header, name, encoding):
    listed = read((header + "\n" + rows("{pci};{lat};{lon};" + name + "\n")).encode(encoding))
    assert sites(listed) == SITES and listed.cells[0].name == name


@pytest.mark.parametrize(
    ("row", "kept", "warning"),
    [
        ("759,48.1,11.5,30,L800", 0, "PCI over 503"),
        ("75,48.1,11.5,30,N78", 0, "band"),
        ("2147483647,48.1,11.5,30,L800", 0, "left out"),
        ("#REF!,48.1,11.5,30,L800", 0, "'#REF!' is not a number"),
        ("75,0,0,30,L800", 0, "left out"),
        ("75,48.1,111.5.2,30,L800", 0, "not a number of degrees"),
        ("75,48,1,11,5,30,L800", 0, "7 fields"),
        ("75,48.1,11.5,Indoor,N800", 1, "'Indoor' is not a number; taken as blank"),
    ],
)
def test_a_bad_row_costs_only_itself(read, row, kept, warning):
    listed = read("pci,lat,lon,height,band\n" + rows("{pci},{lat},{lon},30,L800\n") + row + "\n")
    assert sites(listed)[:3] == SITES and len(listed.cells) == 3 + kept
    assert len(listed.warnings) == 1 and "line 5" in listed.warnings[0]
    assert warning in listed.warnings[0]


def test_a_workbook_s_merged_cells_and_text(read):
    table = [(*TABLE[0], "Name"), (*SITES[0], "=1+1"), (65,), (66,)]
    merged = '<mergeCells><mergeCell ref="B2:B4"/><mergeCell ref="C2:C4"/></mergeCells>'
    listed = read(workbook(LTE=sheet(table, merged), Old=sheet([("pci", "y", "x"), (1, 2, 3)])))
    assert sites(listed) == [(pci, *SITES[0][1:]) for pci in (64, 65, 66)]
    assert listed.cells[0].name == "=1+1" and ",'=1+1" in rewrite_cells(listed, [])
    assert "'Old' is not used" in listed.warnings[0]


def test_geojson_s_own_crs_and_a_site_s_list_of_pcis(read):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    listed = read(json.dumps({"crs": crs, "features": [feature([1, 2], 500_000, 5_316_300.2)]}))
    assert sites(listed) == [(pci, pytest.approx(48, abs=1e-5), pytest.approx(9)) for pci in (1, 2)]


def test_identities_with_and_without_pcis(read):
    cell = read(NETMONSTER).cells[0]
    assert (cell.plmn, cell.enb, cell.cell_id, cell.earfcn) == ("262-01", "500", 128010, 6352)
    export = "GSM,262,2,801,86355,0,11.5,48.1,900,9,1,0,0,0\n" + rows(
        "LTE,310,26,801,1280{pci:03},0,{lon},{lat},{pci}0,9,1,0,0,0\n"
    )
    listed = read(export)
    assert listed.cells == () and "no PCIs" in listed.warnings[0]
    assert [
        (one.pci, one.plmn, one.enb, one.cell_id, one.sigma_m) for one in listed.without_pci
    ] == [
        (-1, "310-026", "5000", 1280064, 500),
        (-1, "310-026", "5000", 1280007, 500),
        (-1, "310-026", "5001", 1280301, 1505),
    ]
    stored = parse_cells(cells_to_csv(listed.without_pci), "b.csv")
    assert [one.sigma_m for one in stored.without_pci] == [500, 500, 1505]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("pci,lat,lon\n1,151.2,-33.8\n2,151.3,-33.8\n" + "3,89.9,-33.8\n" * 9, "swapped"),
        ("pci,lat,lon\n" + rows("1280{pci},{lat},{lon}\n") + "7,1.5,2.5\n", "3 of its 4 rows"),
        ("time,lat,lon,pci,rsrp\n2026-12-22T10:00:00Z,48.1,11.5,64,-80\n", "drive log.*survey"),
        (rows("{lat},{lon},20,262,1,100,1000,-90,LTE,LTE,6300,{pci}\n"), "drive log.*survey"),
        ("lat,lon,pci,rsrp\n" + rows("{lat},{lon},64,-80\n"), "drive log.*survey"),
        ("epoch,lat_deg,lon_deg,pci,toa_s\n0,,,64,0.001\n", "observation table.*survey"),
        ('<!DOCTYPE kml [<!ENTITY a SYSTEM "b.txt">]><kml>&a;</kml>', "entities"),
        ("<kml>" + "<Folder>" * 500, "nested deeper"),
        (KML[:-30], "cut off"),
        ("<gpx/>", "--gnss"),
        ('{"features": ' + "[" * 100_000, "nested too deeply"),
        (GEOJSON[:-9], "not valid JSON"),
        (workbook(A=sheet(TABLE, "<a>" * 500 + "</a>" * 500)), "nested deeper"),
        (workbook(A=sheet(TABLE).replace('"C4"', '"XFD1048576"')), "limit of 30,000,000 cells"),
        (workbook(A='<!DOCTYPE a [<!ENTITY b "c">]>' + sheet(TABLE)), "entities"),
        (workbook(A=sheet([("Code", "Lat", "Lon"), *SITES])), "no pci column"),
        (zipped({"mimetype": "", "content.xml": ""}), r"\.ods"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_refusals(read, content, cause):
    with pytest.raises(OtdoaError, match=cause):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_limit_holds_once_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2000)
    with pytest.raises(OtdoaError, match="unpacked, it is over the limit"):
        read(pack(CSV.encode() + b"\n" * 3000))


@pytest.mark.parametrize("form", ["gzip", "xlsx", "sheet", "kml", "geojson", "netmonster"])
@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.integers(0, 2000), st.integers(0, 9), st.text('<>/&"[]{},;:.-9e\n\0', max_size=4))
def test_a_damaged_file_gives_cells_in_range_or_one_line(
    tmp_path_factory, form, place, removed, inserted
):
    whole = sheet(TABLE) if form == "sheet" else FORMS[form]
    whole = whole if isinstance(whole, bytes) else whole.encode()
    place %= len(whole)
    damaged = whole[:place] + inserted.encode() + whole[place + removed :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(workbook(A=damaged) if form == "sheet" else damaged)
    try:
        listed = read_cells(path)
    except OtdoaError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()
        return
    for pci, lat_deg, lon_deg in sites(listed):
        assert 0 <= pci <= 503 and abs(lat_deg) <= 90 and abs(lon_deg) <= 180


def test_the_lists_that_the_first_release_got_wrong(shared):
    truth = sites(read_cells(shared / "scenes" / "clean" / "cells.csv"))
    refused = {"survey_log.csv": "survey", "cellmapper.csv": "survey", "clf3.clf": "no PCIs"}
    for path in (shared / "cell-lists" / "cases").glob("*.*"):
        if path.name in refused:
            with pytest.raises(OtdoaError, match=refused[path.name]):
                read_cells(path)
        elif path.suffix != ".md":
            cells = {cell.pci: cell for cell in read_cells(path).cells}
            sign = -1 if path.name == "hemisphere_long.csv" else 1
            for pci, lat_deg, lon_deg in truth:
                allowed_deg = (0.3 + 2 * (cells[pci].sigma_m or 0)) / 111e3
                place = (cells[pci].lat_deg, sign * cells[pci].lon_deg)
                assert place == pytest.approx((lat_deg, lon_deg), abs=allowed_deg), path.name
