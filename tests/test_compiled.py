"""Kernels are compiled once, say so, and work where nothing may be written."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import otdoa_app

PROGRAM = """
import sys
import numpy as np
from otdoa_app.compiled import kernel

def doubled(values):
    result = np.empty(len(values))
    for n in range(len(values)):
        result[n] = 2 * values[n]
    return result

doubled.__module__ = "otdoa_app.compiled"
doubled = kernel(doubled)
print("numba" in sys.modules, doubled(np.ones(2)), "scipy.linalg" in sys.modules)
"""


def run(folder, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, folder / "program.py"]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_only_the_first_run_compiles_and_says_so_and_a_damaged_cache_is_mended(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    first, second = run(tmp_path), run(tmp_path)
    assert first.stdout.startswith("False [2. 2.]")
    assert first.stderr.count("compiling") == 1
    assert (second.stdout, second.stderr) == ("False [2. 2.] False\n", "")
    [index] = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(b"")
    assert "[2. 2.]" in run(tmp_path).stdout and index.stat().st_size


def test_no_kernel_uses_what_makes_numba_import_scipy():
    reductions = re.compile(r"\.(sum|mean|min|max|argmin|argmax|dot)\(| @ ")
    for path in Path(otdoa_app.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        for node in ast.parse(source).body if "@kernel" in source else ():
            if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ())):
                assert not reductions.search(ast.unparse(node.body[1:])), node.name


def test_a_read_only_install_works_and_names_the_remedy(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # A file in each folder's place blocks it even for root.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    result = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert "[2. 2.]" in result.stdout
    assert "NUMBA_CACHE_DIR" in result.stderr
