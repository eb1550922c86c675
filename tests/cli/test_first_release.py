"""Programs that were written against the first release keep working."""

import json
from pathlib import Path

import pytest
from typer.main import get_command

import otdoa_app
from otdoa_app.cli.app import app

FIRST = json.loads((Path(__file__).parent / "data" / "first-release.json").read_text())


def fields(value, path=""):
    """Every key of a JSON value, with the keys that lead to it."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, path)}
    if not isinstance(value, dict):
        return set()
    return {f for key, own in value.items() for f in (path + key, *fields(own, f"{path}{key}."))}


def test_its_flags_and_exported_names_remain():
    commands = get_command(app).commands
    for name, flags in FIRST["flags"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}
    assert set(FIRST["exports"]) <= set(otdoa_app.__all__)


@pytest.mark.parametrize("command", FIRST["json"])
def test_its_json_fields_remain(otdoa, clean_file, command):
    more = ("--out", "timed.csv") if command == "calibrate" else ()
    assert set(FIRST["json"][command]) <= fields(otdoa(command, clean_file, "--json", *more).record)
