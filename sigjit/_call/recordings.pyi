from collections.abc import Sequence
from typing import Any

from .request import Request

def run_or_repeat(
    request: Request, kinds: dict[Any, Any], operands: tuple[Any, ...], gradient: bool, lengths: Any, windows: Any,
    stamps: Any, intervals: Any,
) -> tuple[Sequence[Any], int]: ...  # fmt: skip
