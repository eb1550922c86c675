import math
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import pytest

from otdoa_app.pipeline.workers import ordered_map

SCRIPT = """
import sys, threading, time
from otdoa_app.pipeline.workers import ordered_map
print("started", flush=True)
if sys.argv[1] == "threaded":
    threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
try:
    for outcome in ordered_map(time.sleep, [0, 0, *map(float, sys.argv[2:])], 2, str):
        print(outcome, flush=True)
except KeyboardInterrupt:
    print("interrupted")
"""


def start(tmp_path, *arguments):
    script = tmp_path / "unguarded.py"
    script.write_text(SCRIPT)
    return subprocess.Popen(
        [sys.executable, script, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with SIGINT ignored, which the script would inherit.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_outcomes_keep_their_order_when_the_first_is_slowest():
    numbers = [40_000, *range(8)]
    assert list(ordered_map(math.factorial, numbers, 3, str)) == list(map(math.factorial, numbers))
    assert not multiprocessing.active_children()


def test_tasks_are_drawn_only_as_workers_are_free():
    tasks = iter([0, *[60] * 99])
    outcomes = ordered_map(time.sleep, tasks, 2, str)
    next(outcomes)
    outcomes.close()
    assert len(list(tasks)) == 97
    assert not multiprocessing.active_children()


def test_a_dead_worker_costs_only_its_own_task():
    tasks = [signal.SIGCONT, signal.SIGKILL, signal.SIGCONT, signal.SIGCONT]
    outcomes = ordered_map(signal.raise_signal, tasks, 2, lambda task: "lost")
    assert list(outcomes) == [None, "lost", None, None]


@pytest.mark.parametrize("kind", ["plain", "threaded"])
def test_a_script_without_a_main_guard_runs_once(tmp_path, kind):
    assert start(tmp_path, kind).communicate(timeout=60) == ("started\nNone\nNone\n", "")


@pytest.mark.parametrize("kind", ["plain", "threaded"])
def test_ctrl_c_stops_busy_workers_without_a_word(tmp_path, kind):
    script = start(tmp_path, kind, "600", "600")
    assert [script.stdout.readline() for _ in range(3)] == ["started\n", "None\n", "None\n"]
    os.killpg(script.pid, signal.SIGINT)
    # The pipes close only when the workers, which hold them too, have gone.
    assert script.communicate(timeout=60) == ("interrupted\n", "")


def test_workers_leave_when_their_parent_is_killed(tmp_path):
    script = start(tmp_path, "plain", *["0.2"] * 3000)
    assert [script.stdout.readline() for _ in range(3)] == ["started\n", "None\n", "None\n"]
    script.kill()
    assert script.communicate(timeout=60)[1] == ""
