"""Train a small PyTorch model through a signature layer, to read handwritten digits.

A learned map adds channels to each point of the pen's path. The signature turns that path, whatever its length,
into a fixed number of features, and a linear layer reads the digit from them. The map comes before the
signature, so it learns only from gradients that pass back through it.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

import digit_commands
import numpy as np
import pendigits

import sigjit

try:
    import sigjit.torch
except ImportError as error:
    sys.exit(f"error: {error}")

import torch
from torch import Tensor, nn

LEVEL = 3
LEARNED_CHANNELS = 3
BATCH_SIZE = 100
GENERATED_DIGITS = {pendigits.TRAINING_FILE: 2000, pendigits.TEST_FILE: 500}


class Digits(NamedTuple):
    """Paths of shape (digits, longest, 2), padded with zeros; the number of points in each; the labels."""

    paths: Tensor
    lengths: Tensor
    labels: Tensor


class SignatureModel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lift = nn.Sequential(nn.Linear(2, LEARNED_CHANNELS), nn.Tanh())
        channels = 2 + LEARNED_CHANNELS + 1  # the last is time
        self.read = nn.Linear(sigjit.siglength(channels, LEVEL), 10)

    def forward(self, paths: Tensor, lengths: Tensor) -> Tensor:
        lifted = torch.cat([paths, self.lift(paths)], dim=-1)
        features = sigjit.torch.sig(lifted, LEVEL, lengths=lengths, time=True, basepoint=True)
        scores: Tensor = self.read(features)
        return scores


def as_tensors(digits: list[pendigits.Digit]) -> Digits:
    """Join each digit's strokes, centre it, and scale its longer side to [-1, 1]."""
    paths = []
    for digit in digits:
        points = np.vstack(digit.strokes)
        low, high = points.min(axis=0), points.max(axis=0)
        paths.append(torch.tensor((2 * points - low - high) / ((high - low).max() or 1), dtype=torch.float32))
    return Digits(
        nn.utils.rnn.pad_sequence(paths, batch_first=True),
        torch.tensor([len(path) for path in paths]),
        torch.tensor([digit.label for digit in digits]),
    )


def train(model: SignatureModel, digits: Digits, epochs: int) -> None:
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)
    for epoch in range(1, epochs + 1):
        total = 0.0
        for batch in torch.randperm(len(digits.labels)).split(BATCH_SIZE):
            scores = model(digits.paths[batch], digits.lengths[batch])
            loss = nn.functional.cross_entropy(scores, digits.labels[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            total += loss.item() * len(batch)
        print(f"epoch {epoch:2}: loss {total / len(digits.labels):.4f}")


def main() -> None:
    parser = digit_commands.new_parser(__doc__)
    parser.add_argument("--epochs", type=int, default=8, help="passes over the training digits (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.epochs < 1:
        parser.error(f"--epochs must be at least 1, but it is {arguments.epochs}")

    _, sets = digit_commands.load(arguments.folder, GENERATED_DIGITS)
    training, test = map(as_tensors, sets)
    print(f"{len(training.labels)} digits to train on, {len(test.labels)} to test\n")

    torch.manual_seed(0)
    model = SignatureModel()
    before = nn.utils.parameters_to_vector(model.lift.parameters()).detach()
    train(model, training, arguments.epochs)
    with torch.no_grad():
        moved = torch.dist(nn.utils.parameters_to_vector(model.lift.parameters()), before)
        accuracy = (model(test.paths, test.lengths).argmax(dim=1) == test.labels).float().mean()
    print(f"\nThe weights before the signature moved by {moved:.2f}")
    print(f"Test accuracy: {accuracy:.2%}")


if __name__ == "__main__":
    main()
