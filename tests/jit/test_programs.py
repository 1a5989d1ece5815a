"""FunctionData, and what a user can see of it."""

import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit._jit.compiler import host
from sigjit._program.adjoint import adjoint
from sigjit._program.builders.bch import append_program


def evaluate(program, **inputs):
    values = np.zeros(program.value_count, dtype=np.result_type(*inputs.values()))
    values[1] = 1
    for name, span in program.inputs.items():
        values[span.start : span.stop] = inputs[name]
    for value, terms in program.rows():
        values[value] = sum(coefficient * values[left] * values[right] for coefficient, left, right in terms)
    return [values[outputs] for outputs in program.outputs.values()]


def test_the_program_for_signed_area():
    s = sigjit.prepare(2, 2, "O")
    assert s.operation_count() == 9
    assert s.program().splitlines() == [
        "def F(a, b):  # 9 operations",
        "    t[0] = b[0] + a[0]",
        "    t[1] = b[1] + a[1]",
        "    t[2] = b[0] / 2",
        "    t[3] = b[1] / 2",
        "    t[4] = a[0] * t[3] - a[1] * t[2] + a[2]",
        "    a[:] = t[0], t[1], t[4]",
    ]


@pytest.mark.parametrize(("d", "m", "methods"), [(2, 3, "O"), (2, 7, "OH"), (3, 4, "O")])
def test_a_printed_program_is_python_that_appends_a_segment(d, m, methods):
    s, path = sigjit.prepare(d, m, methods), normal(4, d)
    names = {"t": {}}
    exec(s.program(), names)
    logsig = [0.0] * sigjit.logsiglength(d, m)
    for segment in np.diff(path, axis=0):
        names["F"](logsig, segment)
    assert_close(logsig, sigjit.logsig(path, s, "S"))


def test_the_compiled_program_is_vector_code_with_its_loop_inside():
    if host() is None:
        pytest.skip("generated code cannot run here")
    s = sigjit.prepare(2, 3, "C")
    vector = host().vector(8).type
    assert f"call {vector} @llvm.fmuladd" in s.llvm_ir() and f"phi {vector}" in s.llvm_ir()
    assert any(instruction in s.assembly() for instruction in ("mulpd", "fmla", "xvm"))


@pytest.mark.parametrize("hall", [False, True])
@pytest.mark.parametrize(("d", "m"), [(1, 3), (2, 1), (2, 6), (3, 4)])
def test_appending_a_log_signature(d, m, hall):
    s, path = sigjit.prepare(d, m, "SH" if hall else "S"), normal(7, d)
    (joined,) = evaluate(
        append_program(d, m, hall=hall, segment=False), a=sigjit.logsig(path[:4], s), b=sigjit.logsig(path[3:], s)
    )
    assert_close(joined, sigjit.logsig(path, s))


def test_an_adjoint_program_is_the_derivative():
    program = append_program(2, 5, hall=False)
    inputs, upstream = {"a": normal(14), "b": normal(2)}, normal(14, seed=1)
    gradients = evaluate(adjoint(program), **inputs, a_bar=upstream)
    for (name, values), gradient in zip(inputs.items(), gradients, strict=True):
        # A step along the imaginary axis gives the derivative with no cancellation.
        nudged = [evaluate(program, **inputs | {name: values + 1e-30j * unit})[0] for unit in np.eye(len(values))]
        assert_close(gradient, np.array(nudged).imag @ upstream * 1e30)
