import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import parse_cells
from otdoa_app.pipeline.batch import locate_files
from otdoa_app.pipeline.calibrate import calibrate_files
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.reference import load_reference
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate
from tests.positioning.world import HOME, network, observe


def test_a_free_running_network_is_located_once_calibrated(save, tmp_path, told):
    free = load_scenario("free-running")
    base, rover = (simulate(free, 1, receiver=k, duration_s=0.02) for k in (0, 1))
    header, *rows = base.meta.cells_csv.splitlines()
    listed = tmp_path / "mine.csv"
    listed.write_text("\n".join([f"{header},owner", *(f"{row},Tower Co" for row in rows)]))
    options, path = Options(cells=str(listed)), save(rover)
    (before,) = locate_files([path], options)
    assert before.status == "no_fix"
    assert "otdoa calibrate" in before.reason

    calibration = calibrate_files([save(base, "base.npz"), "gone.npz"], None, options)
    assert [one.status for one in calibration.captures] == ["ok", "error"]
    assert calibration.synchrony == "unknown"
    assert calibration.csv_text.count("Tower Co") == 5
    listed.write_text(calibration.csv_text)
    (after,) = locate_files([path], options)
    assert after.error_m < 1


def test_a_reference_follows_drifting_sites(save, told):
    drifting = load_scenario("drifting")
    bases = [simulate(drifting, 2, after_s=after_s, duration_s=0.02) for after_s in (0, 600)]
    paths = [save(base, f"{k}.npz", position=None) for k, base in enumerate(bases)]
    reference = load_reference([*paths, "gone.npz"], bases[0].meta.position, Options())
    assert len(reference.known_places) == 2 and "gone.npz" in reference.errors[0]
    rover = save(simulate(drifting, 2, receiver=1, after_s=400, duration_s=0.02))
    (result,) = locate_files([rover], Options(reference=reference))
    assert result.error_m < 1


def test_a_place_is_needed_and_must_be_near_the_sites(clean, save, told):
    path = save(clean, position=None)
    unplaced = calibrate_files([path], None, Options())
    assert unplaced.csv_text is None
    assert "--at" in unplaced.captures[0].reason
    with pytest.raises(OtdoaError, match="--reference-at"):
        load_reference([path], None, Options())
    far = calibrate_files([path], Position(-89.0, 0.0), Options())
    assert far.csv_text is None
    assert "LAT,LON" in far.verdict


def by_identity(folder, header, row, decoded=True):
    """A table that heard five free-running sites, and a list of those and a sixth."""
    cells, table, listed = network(), folder / "heard.csv", folder / "list.csv"
    identities = [(792_000 + number) * 256 + 1 for number in range(6)]
    heard = observe(cells[:5], late_s=np.arange(5) ** 2 * 1.7e-4).arrivals
    lines = (
        f"0,{one.pci},{one.toa_s!r},1e-8,001-01,{eci if decoded else ''}\n"
        for one, eci in zip(heard, identities, strict=False)
    )
    table.write_text("epoch,pci,toa_s,sigma_s,plmn,cell_id\n" + "".join(lines))
    rows = (
        row.format(eci=eci, lat=cell.lat_deg, lon=cell.lon_deg)
        for cell, eci in zip(cells, identities, strict=True)
    )
    listed.write_text("\n".join([header, *rows]))
    return calibrate_files([str(table)], HOME, Options(cells=str(listed)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("radio,mcc,net,area,cell,unit,lon,lat,range", "LTE,1,1,1,{eci},,{lon},{lat},1000"),
        ("plmn,eci,lat,lon", "001-01,{eci},{lat},{lon}"),
        ("pci,plmn,eci,lat,lon", "0,001-01,{eci},{lat},{lon}"),
    ],
)
def test_a_list_without_pcis_is_calibrated_and_its_places_stay_rough(tmp_path, header, row):
    written = parse_cells(by_identity(tmp_path, header, row).csv_text, "new.csv")
    assert [cell.pci for cell in written.cells] == [30, 33, 36, 39, 42]
    assert None not in [cell.offset_ns for cell in written.cells]
    assert [(cell.enb, cell.sigma_m) for cell in (*written.cells, *written.without_pci)] == [
        (str(792_000 + number), 500) for number in range(6)
    ]


def test_a_list_without_pcis_needs_a_decoded_identity(tmp_path):
    result = by_identity(tmp_path, "plmn,eci,lat,lon", "001-01,{eci},{lat},{lon}", decoded=False)
    assert result.csv_text is None
    assert "list.csv has no PCIs" in result.verdict and "none was decoded" in result.verdict
