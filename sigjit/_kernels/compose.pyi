from .._algebra.arrays import Integers
from .base import Map

class Chain(Map):
    def __init__(self, first: Map, second: Map, slot: int = 0) -> None: ...

class EachLane(Map):
    def __init__(self, inner: Map, lanes: int, itemsize: int) -> None: ...

class Permute(Map):
    def __init__(self, sources: Integers) -> None: ...
