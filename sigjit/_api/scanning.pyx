"""A walk over nested lists that would be slow in Python."""

cdef enum:
    DEEPEST = 64  # NumPy refuses more axes, and a list may contain itself


def holds_masked(value, masked_module):
    """Whether converting `value` to an array would drop a mask that hides something."""
    return walk(value, masked_module.MaskedArray, 0) > 0


cdef int walk(object value, object masked_type, int depth) except -2:
    """1 on finding a masked value, and -1 on giving up."""
    cdef int found
    if isinstance(value, (list, tuple)):
        if depth == DEEPEST:
            return -1
        for item in value:
            if type(item) is not float and type(item) is not int:
                found = walk(item, masked_type, depth + 1)
                if found:
                    return found
        return 0
    return isinstance(value, masked_type) and value.dtype.names is None and bool(value.mask.any())
