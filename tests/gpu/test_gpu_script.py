"""The script that writes the table of times, rehearsed on the CPU."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.extras


def test_the_rehearsal_writes_a_table():
    pytest.importorskip("torch")
    command = [sys.executable, Path(__file__).parents[2] / "benchmarks" / "gpu.py", "--rehearse"]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "as a rehearsal" in table and table.count("| 32, 100, 4, 4 |") == 4
