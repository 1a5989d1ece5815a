"""Calls of `sigjit.torch`, and of Signatory's interface."""

import torch
from torch import float32  # noqa: F401

import sigjit.signatory as signatory  # noqa: F401
import sigjit.torch as ours  # noqa: F401

from .differentiable import DIRECT, KERNELS, MAPPED, ON_ARRAYS, WITH_OPTIONS
from .inputs import combined, leaves, weights_for
from .refused import BAD_OPTIONS
from .with_frames import batch, moments  # noqa: F401

array = torch.tensor


def _like(x):
    return array(weights_for(x), dtype=x.dtype)


def _loss(result):
    return sum((leaf * _like(leaf)).sum() for leaf in leaves(result))


def backward(function, points):
    x = array(points, requires_grad=True)
    result = function(x)
    return result, torch.autograd.grad(_loss(result), x)


def tangent(function, points):
    x = array(points)
    return torch.func.jvp(function, (x,), (_like(x),))


def second_derivative(function, points):
    x = array(points, requires_grad=True)
    (slope,) = torch.autograd.grad(_loss(function(x)), x, create_graph=True)
    return torch.autograd.grad(_loss(slope), x)


def mapped(function, *arrays):
    return torch.vmap(function)(*map(array, arrays))


def compiled(function, points):
    torch.compiler.reset()
    return backward(torch.compile(function, fullgraph=True, backend="aot_eager"), points)


def exported(layer, points):
    return torch.export.export(layer, (array(points),)).module()(array(points))


def torch_calls():
    for case in ON_ARRAYS + WITH_OPTIONS:
        yield from (f"{transform}({case})" for transform in ("backward", "tangent", "second_derivative"))
    yield from (f"backward({case})" for case in KERNELS)
    yield from (f"mapped({case})" for case in MAPPED)
    yield "mapped(torch.func.grad(lambda x: ours.logsig(x, 3, time=True)[5]), paths)"
    yield from DIRECT
    yield from (f"ours.sig(array(paths), 2, {options})" for options in BAD_OPTIONS)
    yield "ours.sig(array(paths).bfloat16(), 3)"
    yield "ours.sig(array(walk(9, 2, 24)).mT, 3)"
    yield "ours.sig(torch.nested.nested_tensor(list(map(array, ragged)), layout=torch.jagged), 3)"
    yield "backward(ours.Signature(2, time=True, windows=DyadicWindows(1)), paths)"
    yield "backward(lambda x: unpickled(ours.LogSignature(3, 'S'))(x, array(lengths)), paths)"
    yield "exported(ours.LogSignature(2, time=True, windows=pairs), paths)"
    yield "compiled(lambda x: ours.sig(x, 2, time=True, windows=DyadicWindows(1)), paths)"
    yield "compiled(lambda x: ours.logsig([x[0], x[1, :5]], 3), paths)"
    yield "compiled(ours.SignatureKernel('rbf', order=2), others)"


def updated(history, points):
    history.update(points)
    return history


def signatory_calls():
    shared = list(combined(["", "stream=True"], ["", "basepoint=True", "basepoint=x[:, 3]"], ["", "inverse=True"]))
    for options in combined(["x, 3"], shared, ["", "scalar_term=True", "initial=signatory.signature(x, 3)"]):
        yield f"backward(lambda x: signatory.signature({options}), paths)"
    modes = ["mode='words'", "mode='brackets'", "mode='expand'"]
    for options in combined(["x, 3"], shared, modes):
        yield f"backward(lambda x: signatory.logsignature({options}), paths)"
    for mode in modes:
        yield f"backward(lambda x: signatory.signature_to_logsignature(x, 2, 3, {mode}), rows(9, 14))"
        yield f"backward(lambda x: signatory.Path(x, 3).logsignature(2, 20, {mode}), paths)"
    for call in ("signature_combine(x, x * x, 2, 3)", "multi_signature_combine([x, x * x, x], 2, 3, inverse=True)"):
        yield f"backward(lambda x: signatory.{call}, rows(9, 14))"
    for layer in ("Signature(3, stream=True)", "LogSignature(3)", "Augment(2, (), 1)"):
        yield f"backward(signatory.{layer}, paths.astype('float32'))"
    yield "backward(lambda x: updated(signatory.Path(x, 3, basepoint=True), x * x).signature(5, -3), paths)"
    yield "signatory.invert_signature(signatory.signature(array(paths), 3), 3, 2)"
    yield "signatory.extract_signature_term(array(rows(9, 14)), 2, 2)"
    yield "signatory.lyndon_words(2, 4), signatory.lyndon_brackets(2, 4), signatory.all_words(2, 2)"
    for arguments in ("array(path), 3", "array(paths[:, :1]), 3", "array(paths), 0", "array(integers), 2"):
        yield f"signatory.signature({arguments})"
    yield "signatory.logsignature(array(paths), 3, mode='hall')"
