"""Tell what a Python function is for from the order of its syntax, and show the words that decide.

The sequences are real, and need no download: they are the functions of your Python's own standard library. A function's
events are the kinds of its syntax nodes, such as If or Return, with every name and value left out. Its class is the
first word of the name that its author gave it.
"""

from __future__ import annotations

import argparse
import ast
import sysconfig
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.svm import LinearSVC

from sigjit.sklearn import EventVectorizer

CLASSES = "init", "repr", "eq", "get", "set", "is", "close", "read", "write", "parse"
LEFT_OUT = {"site-packages", "dist-packages", "test", "tests", "idle_test"}
LONGEST = 200  # events of a function


def events_of(node: ast.AST) -> Iterator[str]:
    """Name a node and those below it, in the order of the source. Attributes are told apart by what is done to them."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if not is_docstring and not isinstance(node, (ast.Name, ast.expr_context)):
        yield type(node).__name__ + (type(node.ctx).__name__ if isinstance(node, ast.Attribute) else "")
        for child in ast.iter_child_nodes(node):
            yield from events_of(child)


def functions_in(folder: Path) -> Iterator[tuple[list[str], str, str]]:
    """Yield the events, the class and the file of each function that has a class."""
    for file in sorted(folder.rglob("*.py")):
        if LEFT_OUT.isdisjoint(file.relative_to(folder).parts):
            with warnings.catch_warnings(action="ignore"):
                nodes = ast.walk(ast.parse(file.read_bytes()))
            for node in nodes:
                if isinstance(node, ast.FunctionDef) and (word := node.name.strip("_").split("_")[0]) in CLASSES:
                    yield list(events_of(node))[1 : LONGEST + 1], word, str(file)


def model_at(level: int) -> Pipeline:
    # With order=1 a term counts subsequences. Counts grow as a power of the length, which the logarithm tames.
    counts = EventVectorizer(level, order=1, min_count=5)
    return make_pipeline(counts, FunctionTransformer(np.log1p), Normalizer(), LinearSVC(C=2, dual=True, random_state=0))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    sequences, labels, files = map(list, zip(*functions_in(Path(sysconfig.get_path("stdlib"))), strict=True))
    print(f"{len(sequences):,} functions of {len(CLASSES)} classes, from {len(set(files))} files.")
    print(f"Always guessing the commonest class: {max(map(labels.count, CLASSES)) / len(labels):.1%}")
    for level in (1, 2):
        # Functions of one file resemble each other, so a file is never split between training and testing.
        scores = cross_val_score(model_at(level), sequences, labels, groups=files, cv=GroupKFold(5))
        print(f"Accuracy at level {level}: {scores.mean():.1%}")

    model = model_at(2).fit(sequences, labels)
    names = model[0].get_feature_names_out()
    print("\nThe words that speak most for each class. (A,B) counts the times that A comes somewhere before B.")
    for name, weights in zip(model.classes_, model[-1].coef_, strict=True):
        print(f"{name:>6}  {'  '.join(names[np.argsort(-weights)[:3]])}")


if __name__ == "__main__":
    main()
