import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.pipeline.batch import locate_files
from otdoa_app.pipeline.calibrate import calibrate_files
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.reference import load_reference
from otdoa_app.simulation.scenario import load_scenario
from otdoa_app.simulation.simulate import simulate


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
