from typing import Any

class Packer:
    def __init__(self, lanes: int, itemsize: int, code: Any = None, step_code: Any = None) -> None: ...
