import csv
import io
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.epoch import Arrival
from otdoa_app.formats.observations.reader import is_observation_table, read_observations
from otdoa_app.formats.tables.options import ListOptions

START = datetime(2026, 12, 22, 10, tzinfo=UTC)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=50)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "a.csv"

    def read(text, *options, **keywords):
        path.write_text(text, newline="")
        return read_observations(path, *options, **keywords)

    return read


def heard(table, *fields):
    """For each epoch and carrier, the PCIs or the named fields."""

    def values(arrival):
        return tuple(getattr(arrival, field) for field in fields) if fields else arrival.pci

    return [
        [list(map(values, observation.arrivals)) for observation in one.epoch.observations]
        for one in table.epochs
    ]


def test_the_first_release_s_table_opens_whole():
    """The file stands for users' stored tables: never write it again to make this pass."""
    path = Path(__file__).parents[1] / "data" / "measure-v1.csv"
    table, rows = read_observations(path), list(csv.DictReader(io.StringIO(path.read_text())))
    assert [one.label for one in table.epochs] == [0, 1, 2, 3]
    assert table.warnings == () and not table.in_dbm
    for number, logged in enumerate(table.epochs):
        own, (observation,) = rows[5 * number : 5 * number + 5], logged.epoch.observations
        assert observation.arrivals == tuple(
            Arrival(
                int(row["pci"]),
                *(float(row[title]) for title in ("toa_s", "sigma_s", "nrsrp_dbfs", "sinr_db")),
                sfn=int(row["sfn"]),
            )
            for row in own
        )
        assert logged.position == Position(float(own[0]["lat_deg"]), float(own[0]["lon_deg"]))
        assert logged.epoch.time_utc == datetime.fromisoformat(own[0]["time_utc"])
        assert observation.name == own[0]["capture"]
        assert observation.freq_hz == pytest.approx(806.2e6, abs=100)


def test_gain_duration_identities_and_measured_frequencies(read):
    table = read(
        "capture,time_utc,pci,freq_hz,toa_s,nrsrp_dbfs,gain_db,duration_s,delay_spread_ns,plmn,"
        "cell_id,band\n"
        "a.npz,2026-12-22T10:00:00Z,1,806200020,0.001,-30,20,0.5,100,206-01,128010,20\n"
        "a.npz,2026-12-22T10:00:00Z,2,806200031,0.012,-20,20,0.5,,,,\n"
        "a.npz,2026-12-22T10:00:00Z,2,806380000,0.003,-40,20,0.5,,,,\n"
        "b.npz,2026-12-22T10:00:02Z,1,806199990,0.001,-30,,0.5,,,,\n"
    )
    assert heard(table, "pci", "level_db") == [[[(2, -40), (1, -50)], [(2, -60)]], [[(1, -30)]]]
    first, later = (one.epoch.observations[0] for one in table.epochs)
    assert first.freq_hz == later.freq_hz == 806200020
    assert (table.epochs[0].epoch.time_utc, first.time_utc) == (START, START + timedelta(0, 0.25))
    wrapped, named = first.arrivals
    assert wrapped.toa_s == pytest.approx(0.002) and math.isnan(wrapped.sigma_s)
    assert (named.plmn, named.enb, named.cell_id) == ("206-01", "500", 128010)
    assert named.delay_spread_s == pytest.approx(1e-7)


def test_a_repeated_row_counts_once_and_a_shared_pci_twice(read):
    rows = (
        "0,1,7,0.001\n0,1,7.0,0.001\n0,1,,0.001\n0,2,7,0.002\n0,2,8,0.002\n0,3,,0.003\n0,3,,0.004\n"
    )
    assert heard(read("epoch,pci,enb,toa_s\n" + rows + rows)) == [[[1, 2, 2, 3, 3]]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("epoch,pci,toa_s\n9,1,0\n9,2,0\n3,1,0\n", [[[1, 2]], [[1]]]),
        ("epoch,pci,toa_s\n1,1,0\n0,1,0\n1,2,0\n0,3,0\n", [[[1, 3]], [[1, 2]]]),
        ("epoch,pci,toa_s\nA,1,0\n,2,0\nB,3,0\n", [[[1, 2]], [[3]]]),
        ("time,pci,toa_s\n1797933602,2,0\n1797933601000,1,0\n", [[[1]], [[2]]]),
        ("date,time,pci,toa_s\n23.12.2026,09:00:00,2,0\n22.12.2026,9:00:00,1,0\n", [[[1]], [[2]]]),
        (
            "time,lat,lon,pci,rsrp\n22.12.2026 9:00,1,1,1,-80\n22.12.2026 9:00,1,2,1,-80\n",
            [[[1]]] * 2,
        ),
        ("epoch,earfcn,pci,toa_s\n0,6300,1,0\n0,3700,2,0\n0,6300,3,0\n", [[[1, 3], [2]]]),
        ("epoch,carrier,freq_hz,pci,toa_s\n0,a,8e8,1,0\n0,b,8e8,1,0\n", [[[1], [1]]]),
        ('epoch,pci,rsrp\n0,1,(90)\n0,2,80-\n0,3,"2,147,483,647"\n', [[[2, 1]]]),
        ("epoch,Freq (MHz),pci,toa_s\n0,806.2,1,0\n0,806.4,1,0\n", [[[1], [1]]]),
        ("epoch,lat,lon,pci,toa_s\n0,1,1,1,0\n1,1,1,2,0\n0,1.1,1,3,0\n", [[[1]], [[2]], [[3]]]),
    ],
    ids=[
        *(
            "as they stand",
            "sorted by PCI",
            "merged cells",
            "Unix times",
            "date apart",
            "whole minutes",
            "EARFCN",
        ),
        *("label", "spreadsheet numbers", "MHz", "two outings joined"),
    ],
)
def test_epochs_and_carriers(read, text, expected):
    assert heard(read(text)) == expected


@pytest.mark.parametrize(
    ("title", "text"),
    [("TOA (µs)", "1234.567"), ("toa_ns", "1234567"), ("toa_s", "1797933601.001234567")],
)
def test_arrival_times_keep_their_nanoseconds(read, title, text):
    toa_s = heard(read(f"epoch,pci,{title}\n0,1,{text}\n"), "toa_s")[0][0][0][0]
    assert toa_s == pytest.approx(1.234567e-3, abs=1e-12)


def test_what_a_spreadsheet_rounded_away_is_allowed_for(read):
    rows = "".join(f"{n},22.12.2026 10:00,1,{1.01 + n:.2f}E-03,1e-8\n" for n in range(8))
    table = read("epoch,time_utc,pci,toa_s,sigma_s\n" + rows)
    assert heard(table, "sigma_s")[0][0][0][0] == pytest.approx(1e-5 / 12**0.5)
    assert table.epochs[0].epoch.time_utc is None
    assert "10,000 ns" in table.warnings[0] and "lost their seconds" in table.warnings[1]


def test_a_bad_value_costs_its_row_or_only_itself(read):
    table = read(
        "epoch,lat,lon,pci,toa_s,nrsrp_dbm\n0,1.5,2.5,1,0,-80\n1,91,2.5,2,0,-80\n2,0,0,3,0,low\n"
        "3,1.5,2.5,4,soon,-80\n4,1.5,2.5,5,,\n"
    )
    assert heard(table) == [[[1]], [[2]], [[3]]] and len(table.warnings) == 4
    assert [one.position for one in table.epochs] == [Position(1.5, 2.5), None, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("pci,lat,lon\n1,2.5,3.5\n", "arrival times.*or levels.*--cells"),
        ("pci,toa_s\n1,0\n", "no epoch column"),
        ("lat,lon,pci,toa_s\n1.5,2.5,1,0\n", "measured together"),
        ("epoch,pci,toa\n0,1,1234.5\n", "has no unit"),
        ("epoch,pci,toa_s,tech\n0,1,0,NR\n", "no row has an LTE or NB-IoT cell"),
        ("time,pci,toa_s\n03/04/2026 10:00:01,1,0\n", "which part is the day"),
        ("time,pci,toa_s\n" + "".join(f"22.12.2026 10:00,1,{n}e-4\n" for n in (1, 2, 3)), "coarse"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(OtdoaError, match=cause):
        read(text)


def test_columns_can_be_named_and_a_list_s_crs_is_not_applied(read):
    options = ListOptions("EPSG:27700", (("pci", "Zelle"), ("nrsrp_dbm", "Stärke")))
    table = read("epoch,Zelle,Stärke,lat,lon\n0,1,-80,1.5,2.5\n", options)
    assert heard(table, "pci", "level_db") == [[[(1, -80)]]]
    assert table.epochs[0].position == Position(1.5, 2.5)


def test_a_track_of_another_hour_places_nothing(read, tmp_path):
    points = "".join(
        f'<trkpt lat="40.5" lon="9"><time>2026-12-22T10:00:0{second}Z</time></trkpt>'
        for second in (0, 9)
    )
    (tmp_path / "a.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")

    def last_place(lat_deg):
        rows = "".join(f"2026-12-22T10:00:0{n},7,-80,{lat_deg},9\n" for n in (1, 2, 3))
        text = f"time,pci,rsrp,lat,lon\n{rows}2026-12-22T10:00:04,7,-80,,\n"
        table = read(text, gnss=tmp_path / "a.gpx")
        return table.epochs[-1].position, "in UTC" in "".join(table.warnings)

    assert last_place(40.5001) == (Position(40.5, 9), False)
    assert last_place(40.51) == (None, True)


def test_a_german_date_has_a_column_of_its_own(read):
    table = read("Datum;Uhrzeit;PCI;Pegel;Breite;Länge\n22.12.2026;10:00:01;7;-80;48,1;11,5\n")
    assert table.epochs[0].epoch.time_utc == START + timedelta(seconds=1)


def test_a_track_places_timed_epochs(read, tmp_path):
    points = "".join(
        f'<trkpt lat="{40 + n}" lon="9"><time>2026-12-22T10:00:{n}0Z</time></trkpt>' for n in (0, 1)
    )
    (tmp_path / "a.gpx").write_text(f"<gpx>{points}</gpx>")
    rows = "2026-12-22T10:00:05Z,1,0,,\n2026-12-22T10:00:06Z,1,0,1,2\n2026-12-22T11:00:00Z,1,0,,\n"
    table = read("time_utc,pci,toa_s,lat,lon\n" + rows, gnss=tmp_path / "a.gpx")
    assert [one.position for one in table.epochs] == [Position(40.5, 9), Position(1, 2), None]
    assert "1 of its epochs: the times do not overlap" in table.warnings[0]


#: Each log has the same two epochs, among rows that are of no use.
LOGS = {
    "G-NetTrack": (
        "Timestamp,Longitude,Latitude,Operatorname,Operator,Cellname,Node,CellID,LAC,NetworkTech,"
        "Level,Qual,SNR,ARFCN,PSC,Accuracy,NTech1,NCell1,NARFCN1,NRxLev1,NTech2,NCell2,NARFCN2,"
        "NRxLev2\n"
        "2026.12.22_10.00.00,11.5,48.1,Net,26201,,500,10,9,4G,-80,-9,5,6300,64,4,4G,7,6300,-95,3G,"
        "8,10700,-70,0\n"
        "2026.12.22_10.00.00,11.5,48.1,Net,26201,,500,10,9,4G,-80,-9,5,6300,64,4,4G,9,6300,-200,-,"
        "-,-,-,0\n"
        "2026.12.22_10.00.01,11.5,48.1,Net,26201,,7,1,9,3G,-60,-9,-,10700,33,4,-,-,-,-,-,-,-,-,0\n"
        "2026.12.22_10.00.02,11.6,48.2,Net,26201,,500,10,9,4G,-24,-,-,6300,64,4,4G,7,6300,-90\n"
    ).replace(",", "\t"),
    "Network Survey": (
        "# Created by Network Survey version=1.30\n# LTE records\n"
        "deviceTime,latitude,longitude,altitude,accuracy,recordNumber,groupNumber,mcc,mnc,tac,eci,"
        "earfcn,pci,rsrp,rsrq,ta,servingCell,provider\n"
        '2026-12-22T11:00:00.010+01:00,"48,1","11,5",9,4,1,1,262,01,9,128010,6300,64,"-80,0",,,true,N\n'
        '2026-12-22T11:00:00.020+01:00,"48,1","11,5",9,4,2,1,,,,,6300,7,"-95,0",,,false,\n'
        '2026-12-22T11:00:02.000+01:00,"48,2","11,6",9,4,3,2,,,,,6300,7,"-90,0",,,false,\n'
    ),
    "TowerCollector": (
        "mcc,mnc,lac,cell_id,short_cell_id,rnc,psc,asu,dbm,ta,lat,lon,accuracy,speed,bearing,"
        "altitude,measured_at,net_type,neighboring,rsrp,arfcn\n"
        '262,1,9,128010,10,500,64,60,-80,,48.1,11.5,4,1,90,9,"2026-12-22T10:00:00Z",LTE,false,,6300\n'
        ',,,,,,7,45,-94,,48.1,11.5,4,1,90,9,"2026-12-22T10:00:00Z",LTE,true,-95,6300\n'
        '262,1,9,70001,1,1,33,9,-60,,48.1,11.5,4,1,90,9,"2026-12-22T10:00:01Z",WCDMA,false,,10700\n'
        ',,,,,,7,50,-90,,48.2,11.6,4,1,90,9,"2026-12-22T10:00:02Z",LTE,true,2147483647,6300\n'
    ),
    "CellMapper": (
        "48.1,11.5,9,262,1,9,70001,-60,GSM,EDGE\n"
        "48.1,11.5,9,262,1,9,128010,-80,LTE,LTE,6300,64\n"
        "48.1,11.5,9,262,1,9,128010,-80,LTE,LTE,6300,64\n"
        "48.1,11.5,9,262,1,9,128011,-95,LTE,LTE-A,6300,7\n"
        "48.2,11.6,9,262,1,9,128011,-90,LTE,LTE,6300,7\n"
    ),
}


@pytest.mark.parametrize("app", LOGS)
def test_drive_logs_give_levels_at_the_phone_s_places(read, app):
    table = read(LOGS[app])
    assert heard(table, "pci", "level_db") == [[[(64, -80), (7, -95)]], [[(7, -90)]]]
    assert [one.position for one in table.epochs] == [Position(48.1, 11.5), Position(48.2, 11.6)]
    (observation,) = table.epochs[0].epoch.observations
    serving, neighbour = observation.arrivals
    assert (serving.plmn, serving.enb, serving.cell_id) == ("262-01", "500", 128010)
    assert math.isnan(serving.toa_s) and neighbour.cell_id != 128010
    assert observation.freq_hz == 806e6 and table.in_dbm
    assert len(table.warnings) == (app == "G-NetTrack")
    if app != "CellMapper":
        assert table.epochs[1].epoch.time_utc == START + timedelta(seconds=2)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.CSV", b"anything", True),
        ("a.xlsx", b"PK\x03\x04", True),
        ("a.log", LOGS["CellMapper"].encode("utf-16"), True),
        ("gone.csv", None, True),
        ("gone", None, False),
        ("a.csv", b"0.5,-0.25\n0.125,1e-3\n", False),
        ("a.npz", LOGS["CellMapper"].encode(), False),
        ("a.dat", bytes(range(256)) * 20, False),
        ("a.dat", b"\x7f\x80|~|a0\n" * 2000, False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_which_files_are_tables(tmp_path, name, content, expected):
    if content:
        (tmp_path / name).write_bytes(content)
    assert is_observation_table(tmp_path / name) == expected


@seeded
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 3), st.sampled_from(["a", "b c"]), st.integers(0, 503)),
        st.tuples(st.floats(1e-6, 0.0099), st.floats(-150, -1)),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["", "Drive 7\r\n\r\n", "# epoch, pci\n"]),
    st.permutations(range(5)),
)
def test_measurements_survive_any_dialect(read, measured, separator, mark, title, order):
    text = io.StringIO()
    rows = [("EPOCH", "Carrier", "PCI", "TOA [s]", "NRSRP (dBm)")]
    rows += [(*key, *(repr(one).replace(".", mark) for one in measured[key])) for key in measured]
    csv.writer(text, delimiter=separator).writerows([row[n] for n in order] for row in rows)
    assert measured == {
        (one.label, observation.carrier, arrival.pci): (arrival.toa_s, arrival.level_db)
        for one in read(title + text.getvalue()).epochs
        for observation in one.epoch.observations
        for arrival in observation.arrivals
    }


@pytest.mark.parametrize("app", LOGS)
@seeded
@given(st.integers(0, 600), st.integers(0, 9), st.text(',\t"\n\0#.-e19', max_size=4))
def test_a_damaged_log_gives_epochs_or_one_line(read, app, place, removed, inserted):
    place %= len(LOGS[app])
    try:
        table = read(LOGS[app][:place] + inserted + LOGS[app][place + removed :])
    except OtdoaError as error:
        assert "a.csv" in str(error) and str(error).isprintable()
        return
    for epoch in heard(table, "pci", "level_db"):
        assert all(0 <= pci <= 503 and -157 < level < 0 for one in epoch for pci, level in one)


def test_the_field_data_reads_whole(shared):
    table = read_observations(shared / "field" / "rome-1.csv")
    assert len(table.epochs) == 384 and table.in_dbm and table.warnings == ()
    assert sum(len(carrier) for epoch in heard(table) for carrier in epoch) == 3827


def test_a_shared_cell_keeps_all_of_its_operators(read):
    table = read("epoch,pci,toa_s,plmn,plmns\n0,1,0,206-01,206-01 206-10\n0,2,0,206-01,\n")
    assert heard(table, "plmn", "plmns") == [[[("206-01", ("206-01", "206-10")), ("206-01", ())]]]


@pytest.mark.parametrize(
    ("start", "system", "lon_deg"),
    [
        ("51.5,0.25,9", "NBIOT", 0.25),
        ("51.5,-5.0E-4,9", "LTE", -5e-4),
        ("51.5,2.5,1E-4", "LTE", 2.5),
    ],
)
def test_cellmapper_may_log_nbiot_and_exponents(read, start, system, lon_deg):
    table = read(f"{start},262,1,9,128010,-80,{system},{system},6300,64\n" * 12)
    assert heard(table, "pci", "level_db") == [[[(64, -80)]]]
    assert table.epochs[0].position == Position(51.5, lon_deg)
