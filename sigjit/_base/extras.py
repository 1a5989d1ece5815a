"""The packages that only some features need."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing(package: str, need: str, *, extra: str) -> Iterator[None]:
    """Say how to install a package that is missing. One that is there but broken keeps its error."""
    try:
        yield
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(f'{need}: pip install "sigjit[{extra}]"', name=package) from error
