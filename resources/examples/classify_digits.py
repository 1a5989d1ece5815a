"""Classify handwritten digits by the signatures of their pen strokes, and draw the confusion matrices.

Digits have different numbers of points, and a signature turns each into the same number of features. Time tells a
stroke from one that goes back over itself, and the basepoint tells where the pen started. A linear model does the rest.
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import digit_commands
import numpy as np
import pendigits
from numpy.typing import NDArray

try:
    from matplotlib.figure import Figure
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import confusion_matrix
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
except ImportError as error:
    sys.exit(f"error: this example needs {error.name}: run pip install '.[sklearn,examples]' in sigjit's folder")

from sigjit.sklearn import SignatureTransformer

FEATURES = {
    "signature, level 4": SignatureTransformer(4, time=True, basepoint=True),
    "log signature, level 5": SignatureTransformer(5, log=True, time=True, basepoint=True),
}
GENERATED_DIGITS = {pendigits.TRAINING_FILE: 2000, pendigits.TEST_FILE: 1000}


def as_path(digit: pendigits.Digit) -> pendigits.Stroke:
    """The strokes joined up, in a box that is centred on the origin and whose longer side is [-1, 1]."""
    points = np.concatenate(digit.strokes)
    low, high = points.min(axis=0), points.max(axis=0)
    path: pendigits.Stroke = (2 * points - low - high) / ((high - low).max() or 1)
    return path


def confusions(
    features: SignatureTransformer, training: list[pendigits.Digit], test: list[pendigits.Digit]
) -> NDArray[np.int64]:
    """How often each digit of the test set is taken for each other."""
    model = make_pipeline(features, StandardScaler(), LogisticRegression(max_iter=150))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the budget of iterations is deliberate
        model.fit([as_path(digit) for digit in training], [digit.label for digit in training])
    predicted = model.predict([as_path(digit) for digit in test])
    return np.asarray(confusion_matrix([digit.label for digit in test], predicted, labels=range(10)))


def accuracy(matrix: NDArray[np.int64]) -> float:
    return float(matrix.trace() / matrix.sum())


def draw(matrices: dict[str, NDArray[np.int64]], title: str, output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    figure.suptitle(title)
    # The diagonal would swamp the mistakes, so it has a colour of its own.
    diagonal = np.eye(10, dtype=bool)
    worst = max(1, *(matrix[~diagonal].max() for matrix in matrices.values()))
    for place, (name, matrix) in enumerate(matrices.items(), start=1):
        axes = figure.add_subplot(1, len(matrices), place)
        axes.imshow(np.where(diagonal, 0.2, np.nan), cmap="Blues", vmin=0, vmax=1)
        axes.imshow(
            np.where(diagonal | (matrix == 0), np.nan, matrix), cmap="Oranges", vmin=-worst / 4, vmax=1.5 * worst
        )
        for row, column in np.argwhere(matrix):
            axes.text(column, row, str(matrix[row, column]), ha="center", va="center", fontsize=9)
        axes.set(title=f"{name}: {accuracy(matrix):.2%}", xlabel="predicted digit", ylabel="true digit")
        axes.set(xticks=range(10), yticks=range(10))
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def main() -> None:
    parser = digit_commands.new_parser(__doc__)
    parser.add_argument("--output", type=Path, default=Path("confusion.png"), help="the picture (default: %(default)s)")
    arguments = parser.parse_args()

    title, (training, test) = digit_commands.load(arguments.folder, GENERATED_DIGITS)
    if len({digit.label for digit in training}) < 2:
        sys.exit(f"error: {arguments.folder / pendigits.TRAINING_FILE} must hold at least two different digits")
    print(f"{len(training)} digits to train on, {len(test)} to test on")

    print(f"\n{'features':24} {'terms':>5} {'test accuracy':>14}")
    matrices = {}
    for name, features in FEATURES.items():
        matrices[name] = confusions(features, training, test)
        print(f"{name:24} {len(features.get_feature_names_out()):5} {accuracy(matrices[name]):14.2%}")

    with digit_commands.saving("the confusion matrices", arguments.output):
        draw(matrices, title, arguments.output)


if __name__ == "__main__":
    main()
