"""The checks on the shapes of paths and of what describes their points. Both loaders use them, so they are traced."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base.arguments import check_shape
from .._base.arrays import Shape
from .._base.errors import InputError
from .paths import Paths


class IndexArrays(NamedTuple):
    """The arguments that describe the points of each path, as a user gives them."""

    lengths: Any = None
    windows: Any = None
    stamps: Any = None
    intervals: Any = None

    @property
    def has_pairs(self) -> bool:
        """Tell whether there are windows or intervals, and refuse both."""
        if self.windows is not None and self.intervals is not None:
            raise InputError("intervals goes in place of windows, but both were given")
        return self.windows is not None or self.intervals is not None


def shaped_paths(shape: Shape, points: Any = None, name: str = "path") -> Paths:
    """Describe the paths in an array of this shape."""
    if len(shape) < 2:
        hint = ""
        if len(shape) == 1 and shape[0]:
            hint = f": for a single channel, pass {name}[:, None]; for a list or a Series, "
            hint += f"pass np.asarray({name})[:, None]"
        raise InputError(f"{name} must have shape (..., points, channels), but it has shape {shape}{hint}")
    if shape[-2] == 0 or shape[-1] == 0:
        raise InputError(f"{name} must have at least one point and one channel, but it has shape {shape}")
    return Paths(shape[:-2], shape[-2], shape[-1], points)


def check_listed_paths(shapes: Sequence[Shape], name: str = "path") -> None:
    for index, shape in enumerate(shapes):
        if len(shaped_paths(shape, None, f"{name}[{index}]").axes) or shape[1] != shapes[0][-1]:
            hint = ": the axes may be swapped" if all(other[:1] == shape[:1] for other in shapes) else ""
            raise InputError(
                f"{name}[{index}] must have shape (points, {shapes[0][-1]}), with as many channels as {name}[0], "
                f"but it has shape {shape}{hint}"
            )


def check_single(paths: Paths) -> Paths:
    if paths.axes:
        raise InputError(f"path must be one path, of shape (points, channels), but it has batch axes {paths.axes}")
    return paths


def check_lengths(shape: Shape, paths: Paths) -> None:
    if paths.is_ragged:
        raise InputError("lengths goes with a padded array, but path is a list of paths of different lengths")
    check_shape(shape, paths.axes, "lengths", "one for each path")


def check_stamp_array(shape: Shape, paths: Paths) -> None:
    if paths.is_ragged:
        raise InputError(
            "stamps must be a list with an array for each path, since the paths differ in length, "
            f"but it has shape {shape}"
        )
    if shape != (paths.longest,) and shape != (*paths.axes, paths.longest):
        other = f" or {(*paths.axes, paths.longest)}" if paths.axes else ""
        raise InputError(
            f"stamps must have shape {(paths.longest,)}{other}, one for each point, but it has shape {shape}"
            + ": for evenly spaced stamps, pass a Python number, which is not traced" * (shape == ())
        )


def check_listed_stamps(shapes: Sequence[Shape], lengths: Sequence[int]) -> None:
    check_one_for_each(len(shapes), len(lengths), "stamps", "an array")
    for index, shape in enumerate(shapes):
        if shape != (lengths[index],):
            check_shape(shape, (lengths[index],), f"stamps[{index}]", f"one for each point of path[{index}]")


def check_one_for_each(count: int, paths: int, name: str, what: str) -> None:
    if count != paths:
        raise InputError(f"{name} must have {what} for each of the {paths} paths, but it has {count}")


def count_pairs(shape: Shape, axes: Shape, name: str) -> Any:
    """Count the windows or intervals of a path, in an array that has one set for all paths or a set for each."""
    if shape != (0,) and not (len(shape) > 1 and shape[-1] == 2 and shape[:-2] in ((), axes)):
        other = f", or have shape ({', '.join(map(str, axes))}, {name}, 2) for a set for each path" if axes else ""
        raise InputError(f"{name} must be a list of (start, stop) pairs{other}, but it has shape {shape}")
    return shape[-2] if len(shape) > 1 else 0
