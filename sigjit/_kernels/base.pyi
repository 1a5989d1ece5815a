class Map:
    lanes: int
    itemsize: int
    inputs: int
    outputs: int
    scratch_bytes: int
    @property
    def widths(self) -> list[int]: ...

class Stepper:
    lanes: int
    itemsize: int
    block: int
    channels: int
    width: int
    state_bytes: int
    scratch_bytes: int
    increment_bytes: int

class Job:
    tasks: int
    scratch_bytes: int
    def work(self) -> None: ...
    def cancel(self) -> None: ...

def give_way() -> None: ...
def rounded(count: int) -> int: ...
