class Mover:
    lanes: int
    itemsize: int
    def __init__(self, lanes: int, itemsize: int, code: object = None) -> None: ...
