"""Long tables, read through Narwhals and sorted into paths.

The frame's own library tells ids apart, since it hashes strings best, and reads dates. NumPy does the rest, so that
every library gives the same order and the same numbers.
"""

from ..._base.errors import importing

with importing("narwhals", "reading a table needs Narwhals", extra="tables"):
    import narwhals  # noqa: F401
