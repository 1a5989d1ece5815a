class Levels:
    length: int
    lower_length: int
    series_length: int
    def __init__(self, d: int, m: int) -> None: ...
