"""Slow, exact path signatures, straight from the definitions. Shares no code with sigjit.

Public functions take and return flat lists in the library's layout: levels 1 to m, no constant term. Floats
are converted to fractions without rounding. Inside, a tensor is a dict from words to coefficients. A word is
a tuple of letters, which count from 1, and a basis element is a letter or a pair of basis elements.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import count, pairwise, product

import numpy as np


class Variable:
    """A fraction that remembers what it was computed from, for exact reverse-mode differentiation."""

    _clock = count()

    def __init__(self, value, partials=()):
        self.value = value
        self.partials = partials
        self.age = next(self._clock)

    def __add__(self, other):
        if isinstance(other, Variable):
            return Variable(self.value + other.value, ((self, 1), (other, 1)))
        return Variable(self.value + other, ((self, 1),)) if other else self

    def __mul__(self, other):
        if isinstance(other, Variable):
            return Variable(self.value * other.value, ((self, other.value), (other, self.value)))
        return Variable(self.value * other, ((self, other),)) if other != 1 else self

    def __sub__(self, other):
        return self + other * -1

    __radd__ = __add__
    __rmul__ = __mul__


def exact(values):
    """Nested lists of fractions with the shape of `values`."""
    if isinstance(values, np.ndarray | np.generic):
        values = values.tolist()
    if isinstance(values, list | tuple):
        return [exact(value) for value in values]
    return values if isinstance(values, Variable) else Fraction(values)


def floats(values):
    return np.array(values, dtype=np.float64)


def gradient(function, upstream, *arguments):
    """The derivatives of ``upstream . function(*arguments)``: a float array for each argument."""
    variable = np.vectorize(lambda value: Variable(Fraction(value)), otypes=[object])
    inputs = [variable(floats(argument)) for argument in arguments]
    outputs = function(*(array.tolist() for array in inputs))
    total = sum((out * weight for out, weight in zip(outputs, exact(upstream), strict=True)), Variable(0))

    nodes, waiting = {total}, [total]
    while waiting:
        for source, _ in waiting.pop().partials:
            if source not in nodes:
                nodes.add(source)
                waiting.append(source)
    derivatives = Counter({total: 1})
    for node in sorted(nodes, key=lambda node: -node.age):
        for source, partial in node.partials:
            derivatives[source] += derivatives[node] * partial
    return tuple(floats([derivatives[node] for node in array.flat]).reshape(array.shape) for array in inputs)


# The tensor algebra.


@cache
def words(d, m):
    return [word for level in range(1, m + 1) for word in product(range(1, d + 1), repeat=level)]


def _tensor(flat, d, m, constant=None):
    tensor = {} if constant is None else {(): constant}
    return tensor | dict(zip(words(d, m), exact(flat), strict=True))


def _flat(tensor, d, m):
    return [tensor.get(word, Fraction(0)) for word in words(d, m)]


def _multiply(left, right, m):
    result = {}
    fitting = [[item for item in right.items() if len(item[0]) <= m - length] for length in range(m + 1)]
    for prefix, a in left.items():
        for suffix, b in fitting[len(prefix)]:
            result[prefix + suffix] = result.get(prefix + suffix, 0) + a * b
    return result


def _series(tensor, m, coefficient):
    """The sum over k >= 1 of ``coefficient(k) * tensor ** k``."""
    result, power = {}, {(): 1}
    for k in range(1, m + 1):
        power = _multiply(power, tensor, m)
        for word, value in power.items():
            result[word] = result.get(word, 0) + value * coefficient(k)
    return result


@cache
def _inverse_factorial(k):
    return _inverse_factorial(k - 1) / k if k else Fraction(1)


def tensor_product(a, b, d, m):
    """``(1 + a)(1 + b) - 1``."""
    return _flat(_multiply(_tensor(a, d, m, 1), _tensor(b, d, m, 1), m), d, m)


def tensor_log(flat, d, m):
    """``log(1 + flat)``."""
    return _flat(_series(_tensor(flat, d, m), m, lambda k: Fraction((-1) ** (k + 1), k)), d, m)


def tensor_exp(flat, d, m):
    """``exp(flat) - 1``."""
    return _flat(_series(_tensor(flat, d, m), m, _inverse_factorial), d, m)


def segment_signature(segment, m):
    d = len(segment)
    return _flat(_series(_tensor(segment, d, 1), m, _inverse_factorial), d, m)


def join(flat, segment, m):
    return tensor_product(flat, segment_signature(segment, m), len(segment), m)


def scale(flat, scales, m):
    scales, result = exact(scales), []
    for word, value in _tensor(flat, len(scales), m).items():
        for letter in word:
            value = value * scales[letter - 1]
        result.append(value)
    return result


def signature(path, m):
    path = exact(path)
    result = _flat({}, len(path[0]), m)
    for start, end in pairwise(path):
        result = join(result, [b - a for a, b in zip(start, end, strict=True)], m)
    return result


def shuffle(left, right):
    """Every interleaving of two words, with its multiplicity."""
    if not left or not right:
        return Counter({left + right: 1})
    result = Counter({left[:1] + word: ways for word, ways in shuffle(left[1:], right).items()})
    result.update({right[:1] + word: ways for word, ways in shuffle(left, right[1:]).items()})
    return result


# The free Lie algebra.


def _is_lyndon(word):
    return all(word < word[start:] for start in range(1, len(word)))


def _lyndon_bracket(word):
    if len(word) == 1:
        return word[0]
    split = next(start for start in range(1, len(word)) if _is_lyndon(word[start:]))
    return _lyndon_bracket(word[:split]), _lyndon_bracket(word[split:])


def lyndon_basis(d, m):
    return [_lyndon_bracket(word) for word in words(d, m) if _is_lyndon(word)]


def hall_basis(d, m):
    elements, degrees, lefts = list(range(1, d + 1)), [1] * d, [-1] * d
    for degree in range(2, m + 1):
        for i, j in product(range(len(elements)), repeat=2):
            if degrees[i] + degrees[j] == degree and lefts[j] <= i < j:
                elements.append((elements[i], elements[j]))
                degrees.append(degree)
                lefts.append(i)
    return elements


@cache
def basis(d, m, hall=False):
    return hall_basis(d, m) if hall else lyndon_basis(d, m)


def label(element):
    return str(element) if isinstance(element, int) else f"[{label(element[0])},{label(element[1])}]"


@cache
def _expand(element):
    if isinstance(element, int):
        return {(element,): 1}
    result = Counter()
    for (u, a), (v, b) in product(_expand(element[0]).items(), _expand(element[1]).items()):
        result[u + v] += a * b
        result[v + u] -= a * b
    return {word: value for word, value in result.items() if value}


def lie_to_tensor(coordinates, d, m, hall=False):
    result = {}
    for element, coordinate in zip(basis(d, m, hall), exact(coordinates), strict=True):
        for word, value in _expand(element).items():
            result[word] = result.get(word, 0) + coordinate * value
    return _flat(result, d, m)


def _subtract_multiple(target, source, factor):
    for key, value in source.items():
        target[key] = target.get(key, 0) - factor * value
        if not target[key]:
            del target[key]


@cache
def _projection(d, m, hall):
    """By Gauss-Jordan elimination: for each pivot word, its weight in each coordinate."""
    rows = {}
    for index, element in enumerate(basis(d, m, hall)):
        tensor, weights = dict(_expand(element)), {index: 1}
        for pivot in [word for word in tensor if word in rows]:
            factor = tensor[pivot]
            _subtract_multiple(tensor, rows[pivot][0], factor)
            _subtract_multiple(weights, rows[pivot][1], factor)
        pivot = min(tensor)
        lead = Fraction(tensor[pivot])
        tensor, weights = ({key: value / lead for key, value in row.items()} for row in (tensor, weights))
        for other_tensor, other_weights in rows.values():
            if factor := other_tensor.get(pivot):
                _subtract_multiple(other_tensor, tensor, factor)
                _subtract_multiple(other_weights, weights, factor)
        rows[pivot] = tensor, weights
    return {pivot: weights for pivot, (_, weights) in rows.items()}


def tensor_to_lie(flat, d, m, hall=False):
    """The coordinates of a Lie element."""
    tensor = _tensor(flat, d, m)
    coordinates = [Fraction(0)] * len(basis(d, m, hall))
    for pivot, weights in _projection(d, m, hall).items():
        for index, weight in weights.items():
            coordinates[index] += tensor[pivot] * weight
    return coordinates


def expanded_log_signature(path, m):
    return tensor_log(signature(path, m), len(path[0]), m)


def log_signature(path, m, hall=False):
    return tensor_to_lie(expanded_log_signature(path, m), len(path[0]), m, hall)


def log_signature_to_signature(coordinates, d, m, hall=False):
    return tensor_exp(lie_to_tensor(coordinates, d, m, hall), d, m)


def log_signature_join(coordinates, segment, m, hall=False):
    d = len(segment)
    joined = join(log_signature_to_signature(coordinates, d, m, hall), segment, m)
    return tensor_to_lie(tensor_log(joined, d, m), d, m, hall)
