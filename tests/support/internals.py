"""Ways in below the public functions, for the tests of requests, problems and plans."""

from sigjit._base.precision import Precision
from sigjit._call.layout import layout_of
from sigjit._call.problems import path_problem
from sigjit._call.request import checked_request
from sigjit._paths.transform import OPTIONS, Transform
from sigjit._plan.cuts import for_paths
from sigjit._plan.problem import Derivative


def request(operation, truncation, methods=None, d=None, dtype=None, format=0, **flags):
    transform = Transform.checked(*(flags.pop(name, False) for name in OPTIONS))
    return checked_request(operation, truncation, methods, d, Precision.named(dtype), None, format, transform, **flags)


def problem_for(paths, truncation, methods=None, *, gradient=False, **options):
    """The problem of `sig`, or given methods of `logsig`, and the layout of its result."""
    asked = request("sig" if methods is None else "logsig", truncation, methods, **options)
    return for_paths(path_problem(asked, paths, Derivative(gradient))[0], paths)[0], layout_of(asked, paths)
