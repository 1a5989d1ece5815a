"""The example of rolling features agrees with itself live, and never looks ahead."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"


def test_it_runs_and_tells_which_price_leads(tmp_path):
    pytest.importorskip("matplotlib")
    command = [sys.executable, EXAMPLES / "rolling_ticks.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    difference, morning, afternoon = map(float, re.findall(r": (\S+)$", output, re.MULTILINE))
    assert difference < 1e-12 and morning > 0.05 and afternoon < -0.05
    assert (tmp_path / "rolling_ticks.png").read_bytes().startswith(b"\x89PNG")


def test_no_row_depends_on_a_later_tick(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = importlib.import_module("rolling_ticks")
    stamps, prices = example.generate_ticks()
    moments = example.OPENING + np.arange(60, example.DAY, 60)
    expected = example.in_a_batch(stamps, prices, moments)
    prices[stamps > moments[100]] = np.nan
    found = example.in_a_batch(stamps, prices, moments)
    np.testing.assert_array_equal(found[:101], expected[:101])
    assert np.isnan(found[102]).any()
