"""What the examples on digits share: their argument, loading the digits, and saving a picture."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pendigits


def new_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, epilog=pendigits.WHERE_TO_GET)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="the Pendigits folder (default: generate synthetic strokes)"
    )
    return parser


def load(folder: Path | None, files: dict[str, int]) -> tuple[str, list[list[pendigits.Digit]]]:
    """Return a title and the digits of each file. Without a folder, generate so many digits for each instead.

    If only one file is wanted, `folder` may be that file.
    """
    if folder is None:
        print("No folder given: using generated strokes, not real handwriting.")
        print(pendigits.WHERE_TO_GET, "Then pass that folder as the argument.")
        generated = [pendigits.generate_digits(count, seed) for seed, count in enumerate(files.values())]
        return "Generated strokes", generated
    title, sets = "Pendigits (Alpaydin and Alimoglu)", []
    for file in [folder] if len(files) == 1 and folder.is_file() else [folder / name for name in files]:
        try:
            sets.append(pendigits.read_digits(file))
        except pendigits.DataError as error:
            sys.exit(f"error: {error}")
        print(f"{title}: {len(sets[-1])} digits from {file}")
    return title, sets


@contextmanager
def saving(what: str, output: Path) -> Iterator[None]:
    """Say where a picture has been saved, or stop with the reason that it could not be."""
    try:
        yield
    except ImportError:
        sys.exit("error: the picture needs matplotlib: run pip install '.[examples]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: cannot write {output}: {error}")
    print(f"\nSaved {what} to {output.resolve()}")
