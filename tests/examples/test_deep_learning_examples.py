"""The neural rough differential equation and the generator learn, and their data are what they say."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"


def run(name, framework, folder):
    """What the example prints. It must also save a picture."""
    pytest.importorskip(framework)
    pytest.importorskip("matplotlib")
    command = [sys.executable, "-W", "error::RuntimeWarning", EXAMPLES / f"{name}.py"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    (picture,) = folder.glob("*.png")
    assert picture.read_bytes().startswith(b"\x89PNG")
    return result.stdout


@pytest.fixture
def examples_on_path(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


def test_the_neural_rde_learns_and_needs_level_2(tmp_path):
    output = run("neural_rde_jax", "jax", tmp_path)
    before, after = np.array(re.findall(r"level \d: (\S+) before training, (\S+) after", output), float).T
    assert before.min() > 0.9
    # Over several seeds, level 1 ends near 0.23 and level 2 near 0.007.
    assert 0.12 < after[0] < 0.4
    assert after[1] < 0.025


def test_the_ball_rolls_and_spins_as_a_ball_does(examples_on_path):
    pytest.importorskip("jax")
    example = importlib.import_module("neural_rde_jax")
    quarter, spun = np.pi / 2, 0.3 * example.SPIN
    # A quarter turn takes the top to the front, where rolling sideways leaves it. Then the ball spins on the spot.
    points = np.array([[[0, 0], [quarter, 0], [quarter, 1], [quarter, 1], [np.nan, np.nan]]])
    spots = example.roll(points, np.array([[0, 0, 0, 0.3, np.nan]]))
    np.testing.assert_allclose(spots, [[np.cos(spun), np.sin(spun), 0]], rtol=0, atol=1e-14)


def test_both_trainings_bring_the_generator_to_the_data(tmp_path):
    output = run("generator_torch", "torch", tmp_path)
    rows = {name: np.array(values, float) for name, *values in re.findall(r"(?m)^(\w.*?) +(\S+) +([\d.]+)$", output)}
    errors = {name: np.abs(values / rows["exact"] - 1) for name, values in rows.items()}
    assert errors["untrained"].min() > 0.5
    # Over several seeds, both are within 5%.
    assert errors["trained by critic"].max() < 0.2
    assert errors["trained by MMD"].max() < 0.2


def test_the_exact_statistics_are_those_of_the_data(examples_on_path):
    torch = pytest.importorskip("torch")
    example = importlib.import_module("generator_torch")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        found = example.statistics(example.real_paths(200_000))
    # The standard errors are under 0.6%.
    np.testing.assert_allclose(found, example.true_statistics(), rtol=0.025)


def test_the_penalty_trains_the_weights_before_the_signature(examples_on_path):
    """Their gradient holds second derivatives of the signature. A wrong one might still let the generator learn."""
    torch = pytest.importorskip("torch")
    example = importlib.import_module("generator_torch")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        critic, paths = example.new_critic().double(), 5 * example.real_paths(4).double()

        def penalty(weights):
            def changed(paths):
                return torch.func.functional_call(critic, {"0.weight": weights}, paths)

            return example.gradient_penalty(changed, paths, paths)

        assert penalty(critic[0].weight) > 0.01
        assert torch.autograd.gradcheck(penalty, critic[0].weight)
