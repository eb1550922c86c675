import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "scripts" / "paper.py"


def test_example_1_peaks_where_the_paper_says_and_sage_sees_through_it(tmp_path):
    command = [sys.executable, SCRIPT, "example", "--out", tmp_path]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert abs(int(words[words.index("peaks") + 2]) - 138) <= 1
    assert words[words.index("sage") + 1] == "0"
    assert (tmp_path / "paper-example.png").read_bytes().startswith(b"\x89PNG")
