from .._base.arrays import Array, Floats, Integers
from .feed import Feed, Logarithm
from .settings import StreamSettings

NEW_POINT: int
NEW_PATH: int
SAME_POINT: int

class RollingFeed(Feed):
    def __init__(self, settings: StreamSettings, logarithm: Logarithm | None) -> None: ...
    def __len__(self) -> int: ...
    def time_until(self, stamp: Floats) -> float: ...
    def take(
        self, points: Array, stamps: Floats | None, roles: Array, out: Floats, targets: Integers | None
    ) -> None: ...

def running_sums(values: Floats, lengths: Integers, is_last: Array | None) -> None: ...
