"""Help, wrong calls, and the process's behaviour at its edges."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from otdoa_app.cli.app import app

COMMANDS = typer.main.get_command(app).commands
OTDOA = [sys.executable, "-m", "otdoa_app"]
DOCS = Path(__file__).parents[2] / "docs"


def parsed(line):
    _, name, *arguments = shlex.split(line, comments=True)
    return COMMANDS[name].make_context(name, arguments).params


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_each_help_has_examples_that_parse(otdoa, command):
    run = otdoa(*command.split(), "--help")
    examples = re.findall(rf"^ +(otdoa {command}.*)$", run.out.partition("Examples:")[2], re.M)
    assert run.status == 0 and examples
    for example in examples:
        parsed(example)


def test_the_reference_names_every_option_and_its_examples_parse():
    page = (DOCS / "commands.md").read_text(encoding="utf-8")
    for name in set(COMMANDS) - {"capture", "devices", "sweep"}:
        for option in COMMANDS[name].params:
            assert not option.opts[0].startswith("--") or f"`{option.opts[0]}" in page
    examples = re.findall(r"^(?:\$ )?(otdoa \w.*)$", page, re.M)
    assert len(examples) > 8
    for example in examples:
        parsed(example)


def test_help_loads_no_heavy_library_and_blas_gets_one_thread():
    code = (
        "import atexit, os, sys; from otdoa_app.cli import main;"
        "heavy = {'numpy', 'rich', 'pydantic'};"
        "atexit.register(lambda: print(heavy & {*sys.modules}, os.getenv('OPENBLAS_NUM_THREADS')));"
        "main(['--help'])"
    )
    bare = {key: value for key, value in os.environ.items() if "THREADS" not in key}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=bare)
    assert done.stdout.splitlines()[-1] == "set() 1"


def test_version(otdoa):
    assert re.fullmatch(r"otdoa \d+\.\d+\.\d+\n", otdoa("--version").out)


@pytest.mark.parametrize("text", ["806.2M", "806.2MHz", "806.2e6", "806200000"])
def test_frequencies_as_people_type_them(text):
    assert parsed(f"otdoa scan a --freq {text}")["freq"] == 806.2e6


def test_a_value_may_begin_with_a_minus():
    values = parsed("otdoa calibrate a --at -33.87,151.21 --height -20 --out b")
    assert (values["at"], values["height"]) == ("-33.87,151.21", -20)


@pytest.mark.parametrize(
    "line",
    [
        "a b --reference r1 r2 r3 --reference-at -1,2",
        "--reference r1 r2 r3 --reference-at -1,2 a b",
        "a --reference r1 --json b --reference r2 r3",
        "--reference r1 r2 r3 -- a b",
        "--reference r1 r2 --reference=r3 a b",
    ],
)
def test_a_wildcard_after_reference_gives_references(line):
    values = parsed(f"otdoa locate {line}")
    assert (list(values["files"]), list(values["references"])) == (["a", "b"], ["r1", "r2", "r3"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("scan a --freq 806.2", "did you mean 806.2M?"),
        ("scan a --format wav", "cu8"),
        ("scan a --jobs 0", "--jobs"),
        ("scan a --output a.kml", ".csv"),
        ("scan *.npz", "no recording matches"),
        ("measure a --estimator guess", "sage"),
        ("locate", "no capture"),
        ("locate --reference r a", "put the captures to locate before it"),
        ("locate a --reference-at 1,2", "needs --reference"),
        ("locate a --near 151.2,-33.8", "--near"),
        ("locate a --height nan", "not a number"),
        ("locate a --window 0", "--window"),
        ("locate a --output map.shp", ".geojson"),
        ("locate a -o x.csv -o ./x.csv", "twice"),
        ("locate a --cells x.csv -o x.csv --force", "reads that file"),
        ("simulate eppa", "epa"),
        ("simulate --duration 1e9", "duration"),
        ("replay --seed -1", "--seed"),
        ("scenarios --out x.toml", "name the scenario"),
        ("convert a.npz b.mp3", ".sigmf"),
        ("calibrate a --at 1,2", "--out"),
        ("teleport", "teleport"),
    ],
)
def test_a_wrong_call_says_why_and_does_nothing(otdoa, tmp_path, line, words):
    run = otdoa(*line.split())
    assert (run.status, run.out) == (2, "")
    assert words in run.err
    assert not list(tmp_path.iterdir())


def test_a_reader_that_leaves_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*OTDOA, "--version"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_files_are_still_written_when_the_reader_has_left(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*OTDOA, "locate", "a", "b", "--output", "fixes.csv"]
    subprocess.run(command, stdout=writing, stderr=subprocess.DEVNULL, cwd=tmp_path)
    os.close(writing)
    assert len((tmp_path / "fixes.csv").read_text().splitlines()) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_results_stream_and_ctrl_c_leaves_no_traceback_and_no_file(clean_file, tmp_path):
    command = [*OTDOA, "locate", *[clean_file] * 300, "--json", "-j", "2", "-o", "fixes.csv"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        cwd=tmp_path,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert b'"status": "fix"' in process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 130 and b"Traceback" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_latin_terminal_gets_the_bar_and_the_names_but_the_pipe_only_results(tmp_path):
    screen, terminal = os.openpty()
    done = subprocess.run(
        [*OTDOA, "locate", "Zürich東.npz", "b.npz"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        cwd=tmp_path,
        env={**os.environ, "PYTHONIOENCODING": "latin-1", "PYTHONUTF8": "1", "TERM": "xterm"},
    )
    os.close(terminal)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    assert done.returncode == 2
    assert b"Locating" in shown and b"Traceback" not in shown
    assert b"Z\xfcrich\\u6771.npz" in done.stdout and b"\x1b" not in done.stdout
