from .base import Map, Stepper

class Horner(Stepper):
    def __init__(self, d: int, m: int, gradient: bool = False) -> None: ...

class Areas(Stepper):
    def __init__(self, d: int) -> None: ...

class Repeated(Stepper):
    def __init__(self, step: Map) -> None: ...
