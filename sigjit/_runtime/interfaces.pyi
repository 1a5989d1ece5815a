HAS_AVX2_AND_FMA: bool

def rounded(count: int) -> int: ...

class Differentiable:
    lanes: int
    itemsize: int

class Map(Differentiable): ...
class Stepper(Differentiable): ...
class Kernel: ...

class Driver:
    operands: int
    result_width: int
    reserved: int
