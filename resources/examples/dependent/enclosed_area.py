"""The area of a polygon, from a package written for iisignature. Run ``python -m enclosed_area``."""

import sys
from importlib.metadata import version

import numpy as np
from numpy.typing import ArrayLike

import iisignature


def enclosed_area(corners: ArrayLike) -> float:
    """The signed area of a polygon: positive if its corners run anticlockwise."""
    return float(iisignature.logsig(corners, iisignature.prepare(2, 2))[2])


def main() -> None:
    print(f"iisignature {version('iisignature')} from {iisignature.__file__}")
    house = np.array([[0, 0], [4, 0], [4, 3], [2, 5], [0, 3], [0, 0]])
    area = enclosed_area(house)
    # The area of a polygon grows at the corner (2, 5) by half its base for each unit of height.
    upstream = np.array([0, 0, 0, 0.5, -0.5, 0])
    slope = iisignature.sigbackprop(upstream, house, 2)[3]
    print(f"area {area}, gradient at the top corner {slope}")
    if not (np.isclose(area, 16) and np.allclose(slope, [0, 2]) and slope.dtype == np.float32):
        sys.exit("wrong: expected the area 16 and the float32 gradient [0, 2]")


if __name__ == "__main__":
    main()
