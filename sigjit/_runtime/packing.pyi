from typing import Any

from .interfaces import Driver

class Mover(Driver):
    def __init__(self, width: int, count: int, sources: Any, targets: Any, cleared: Any, *, adds: bool) -> None: ...

class Packer:
    def __init__(self, lanes: int, itemsize: int, code: Any = None, step_code: Any = None) -> None: ...
