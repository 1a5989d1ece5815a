from .._program.table import Table
from .base import Map

BLOCK_LANES: int

class Interpreter(Map):
    def __init__(self, table: Table, blocks: bool) -> None: ...
