from collections.abc import Sequence

from .._base.arrays import Array

class Reader:
    def __init__(self, arrays: Sequence[Array]) -> None: ...
