"""The example's two processes have the same marginals, and its test tells them apart."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"


def test_it_runs_and_only_whole_paths_tell_the_processes_apart(tmp_path):
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-W", "error::RuntimeWarning", EXAMPLES / "two_sample_test.py"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "p = 0.001" in output
    whole, *nulls = (np.array(row.split(), float) for row in re.findall(r"^  .*: (.*)$", output, re.MULTILINE))
    assert whole[0] < 0.5 and whole[-1] > 0.95
    # Each is a share of 400 tests, whose deviation is 0.011.
    assert [abs(rates.mean() - 0.05) < 0.035 for rates in nulls] == [True, True]
    assert (tmp_path / "two_sample_test.png").read_bytes().startswith(b"\x89PNG")


def test_both_processes_are_standard_normal_at_every_time(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = importlib.import_module("two_sample_test")
    for spin in example.PROCESSES.values():
        paths = example.draw_paths(np.random.default_rng(0), 40_000, spin)
        assert np.abs(paths.mean(axis=0)).max() < 0.025
        assert np.abs(np.einsum("pti,ptj->tij", paths, paths) / len(paths) - np.eye(2)).max() < 0.035
