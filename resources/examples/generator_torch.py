"""Train a small generator of paths in PyTorch, in two ways: against a critic, and by the signature MMD.

The data are noisy paths in the plane that spiral anticlockwise. The generator is a neural stochastic differential
equation, which starts with no sense of direction.

The critic scores paths by their signatures, as in a Wasserstein GAN. Its gradient penalty is a function of a gradient,
so training it takes second derivatives of the signature. The maximum mean discrepancy (MMD) needs no critic: the
signature kernel compares the two samples directly. Both are judged on statistics whose true values are known.
"""

from __future__ import annotations

import argparse
import cmath
import copy
import sys
from collections.abc import Callable
from pathlib import Path

try:
    import sigjit.torch
except ImportError as error:
    sys.exit(f"error: {error}")

import torch
from torch import Tensor, nn

STEPS = 12  # in each path, which lasts for one unit of time
DECAY, SPIN = 1.0, 4.0  # in each unit of time
FACTOR = cmath.exp(complex(-DECAY, SPIN) / STEPS)
LEVEL, LEARNED_CHANNELS = 3, 3  # of the critic's signature
UPDATES, LEARNING_RATE = 200, 0.03
CRITIC_STEPS = 3  # for each update of the generator
CRITIC_BATCH, MMD_BATCH, TEST_PATHS = 128, 32, 20_000


def real_paths(count: int) -> Tensor:
    """Start from the origin of the complex plane. Each step turns and shrinks the point, and adds noise."""
    points = [torch.zeros(count, dtype=torch.complex64)]
    for noise in torch.randn(STEPS, count, dtype=torch.complex64):
        points.append(FACTOR * points[-1] + noise / STEPS**0.5)
    return torch.view_as_real(torch.stack(points, dim=1))


def true_statistics() -> Tensor:
    """The exact values of `statistics` for the data."""
    squares = (1 - abs(FACTOR) ** (2 * torch.arange(STEPS + 1))) / (1 - abs(FACTOR) ** 2) / STEPS
    return torch.stack([(FACTOR.imag / 2 * squares[:-1]).cumsum(dim=0), squares[1:]])


def statistics(paths: Tensor) -> Tensor:
    """After each step: the mean signed area swept round the origin, and the mean squared distance from it."""
    x, y = paths.unbind(dim=-1)
    areas = (x[:, :-1] * y[:, 1:] - y[:, :-1] * x[:, 1:]).cumsum(dim=1) / 2
    return torch.stack([areas, (x**2 + y**2)[:, 1:]]).mean(dim=1)


class Generator(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.drift = nn.Sequential(nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, 2))
        self.spread = nn.Parameter(torch.ones(2))

    def forward(self, count: int) -> Tensor:
        points = [torch.zeros(count, 2)]
        for noise in self.spread / STEPS**0.5 * torch.randn(STEPS, count, 2):
            points.append(points[-1] + self.drift(points[-1]) / STEPS + noise)
        return torch.stack(points, dim=1)


def new_critic() -> nn.Module:
    """Map each point to learned channels, add time, and score the signature of that path."""
    return nn.Sequential(
        nn.Linear(2, LEARNED_CHANNELS, bias=False),
        sigjit.torch.Signature(LEVEL, time=True),
        nn.Linear(sigjit.siglength(LEARNED_CHANNELS + 1, LEVEL), 1, bias=False),
    )


def gradient_penalty(critic: nn.Module, real: Tensor, fake: Tensor) -> Tensor:
    """Punish a critic whose slope is above 1 between the real paths and the fake ones."""
    between = torch.lerp(real, fake, torch.rand_like(real[:, :1, :1])).requires_grad_()
    (slopes,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    excess: Tensor = slopes.flatten(1).norm(dim=1) - 1
    return excess.relu().square().mean()


def critic_loss() -> Callable[[Generator], Tensor]:
    """Make a loss that first trains a critic for a few steps, and then asks it to score the generator's paths."""
    critic = new_critic()
    optimizer = torch.optim.Adam(critic.parameters(), lr=LEARNING_RATE, betas=(0.5, 0.9))

    def loss(generator: Generator) -> Tensor:
        for _ in range(CRITIC_STEPS):
            with torch.no_grad():
                real, fake = real_paths(CRITIC_BATCH), generator(CRITIC_BATCH)
            gap = critic(real).mean() - critic(fake).mean()
            optimizer.zero_grad()
            (gradient_penalty(critic, real, fake) - gap).backward()
            optimizer.step()
        score: Tensor = critic(generator(CRITIC_BATCH)).mean()
        return -score

    return loss


def mmd_loss() -> Callable[[Generator], Tensor]:
    """Make a loss that is the squared MMD between the generator's paths and real ones."""
    kernel = sigjit.torch.SignatureKernel("rbf", bandwidth=1.0, tolerance=1e-3)
    return lambda generator: kernel.mmd(generator(MMD_BATCH), real_paths(MMD_BATCH))


def trained(untrained: Generator, loss: Callable[[Generator], Tensor]) -> Generator:
    generator = copy.deepcopy(untrained)
    optimizer = torch.optim.Adam(generator.parameters(), lr=LEARNING_RATE, betas=(0.5, 0.99))
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, UPDATES)
    for _ in range(UPDATES):
        optimizer.zero_grad()
        loss(generator).backward()
        optimizer.step()
        schedule.step()
    return generator


def draw(samples: dict[str, Tensor], output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), layout="constrained")
    top, bottom = figure.subfigures(2, 1)
    planes, curves = top.subplots(1, len(samples), sharey=True), bottom.subplots(1, 2)
    times, colours = torch.arange(1, STEPS + 1) / STEPS, ("black", "tab:grey", "tab:blue", "tab:orange")
    for plane, (name, paths), colour in zip(planes, samples.items(), colours, strict=True):
        for path in paths[:5]:
            plane.plot(*path.T, color=colour, lw=0.8, marker="o", markevery=[-1])
        plane.set(title=name, aspect="equal", xlim=(-2, 2), ylim=(-2, 2))
        for axes, values in zip(curves, statistics(paths), strict=True):
            axes.plot(times, values, "o" if name == "data" else "-", color=colour, label=name)
    for axes, values, title in zip(curves, true_statistics(), ("signed area", "squared distance"), strict=True):
        axes.plot(times, values, ":", color="black", label="exact")
        axes.set(title=f"Mean {title}", xlabel="time")
    curves[0].legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="for the data and the training (default: %(default)s)")
    parser.add_argument("--output", type=Path, default=Path("generator.png"), help="the picture (default: %(default)s)")
    arguments = parser.parse_args()

    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)  # These tensors are too small to gain from threads.
    untrained = Generator()
    generators = {
        "untrained": untrained,
        "trained by critic": trained(untrained, critic_loss()),
        "trained by MMD": trained(untrained, mmd_loss()),
    }
    with torch.no_grad():
        samples = {name: sample(TEST_PATHS) for name, sample in ({"data": real_paths} | generators).items()}

    rows = {"exact": true_statistics()} | {name: statistics(paths) for name, paths in samples.items()}
    print(f"Means over {TEST_PATHS} paths, at their ends")
    print(f"{'':18} {'signed area':>12} {'squared distance':>17}")
    for name, values in rows.items():
        print(f"{name:18} {values[0, -1]:12.3f} {values[1, -1]:17.3f}")

    try:
        draw(samples, arguments.output)
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {arguments.output}: {error}")
    print(f"\nSaved the plot to {arguments.output.resolve()}")


if __name__ == "__main__":
    main()
