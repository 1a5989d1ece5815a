"""The signature kernel in 80-digit arithmetic, by the power series of each cell. It shares nothing with the library."""

from decimal import Decimal, localcontext
from itertools import combinations, pairwise, product

import numpy as np

FAMILIES = ("walk", "curve", "noise", "zigzag", "spike")


def draw_path(random, family, n, d):
    """Return a path of about unit size."""
    t, direction = np.linspace(0, 1, n)[:, None], random.normal(size=d) / d**0.5
    if family == "curve":
        return np.sin(random.uniform(1, 7, d) * t + random.uniform(0, 7, d)) / d**0.5
    if family == "noise":
        return random.random((n, d))
    if family == "zigzag":
        return (np.arange(n) % 2)[:, None] * direction + t * random.normal(size=d) / 9
    walk = random.normal(size=(n, d)).cumsum(axis=0) / (n * d) ** 0.5
    if family == "spike":
        walk[random.integers(n)] = 5 * direction
    return walk


def _static(static, a, b, bandwidth):
    if static == "linear":
        return sum(p * q for p, q in zip(a, b, strict=True))
    square = sum((p - q) ** 2 for p, q in zip(a, b, strict=True)) / Decimal(bandwidth) ** 2
    if static == "rbf":
        return (-square / 2).exp()
    s = ((3 if static == "matern32" else 5) * square).sqrt()
    return (1 + s + (s * s / 3 if static == "matern52" else 0)) * (-s).exp()


def _next_edge(own, other, rho):
    """With K = Σ a[p, q] s^p t^q, the equation gives a[p, q] = ρ a[p-1, q-1] / pq. Sum over p at s = 1."""
    edge = list(own)
    for p, q, term in [*((0, q, c) for q, c in enumerate(own)), *((p, 0, c) for p, c in enumerate(other) if p)]:
        edge[0] += term if p else 0
        while term and max(p, q) + 1 < len(own):
            p, q = p + 1, q + 1
            term = term * rho / (p * q)
            edge[q] += term
    return edge


def kernel(x, y, static="linear", bandwidth=1.0):
    """Return a Decimal. The points may be Decimals too."""
    with localcontext() as context:
        context.prec = 80
        x, y = ([[Decimal(value) for value in point] for point in np.asarray(path).tolist()] for path in (x, y))
        values = [[_static(static, a, b, bandwidth) for b in y] for a in x]
        rhos = [
            [d - c - b + a for (a, b), (c, d) in zip(*map(pairwise, rows), strict=True)] for rows in pairwise(values)
        ]
        sizes = np.abs(np.array(rhos, float)).reshape(len(x) - 1, len(y) - 1)
        degree = 16 + int(4 * max(sizes.sum(axis=0).max(initial=0), sizes.sum(axis=1).max(initial=0)) ** 0.5)
        one = [Decimal(1)] + [Decimal(0)] * degree
        bottoms = [one] * len(y)
        for row in rhos:
            left = one
            for j, rho in enumerate(row):
                bottoms[j], left = _next_edge(bottoms[j], left, rho), _next_edge(left, bottoms[j], rho)
        return sum(bottoms[len(y) - 2])


def discrepancy(X, Y, static="linear", *, normalize=False):
    """Return the unbiased squared maximum mean discrepancy, rounded only at the end."""
    with localcontext() as context:
        context.prec = 80
        X, Y = ([(x, kernel(x, x, static).sqrt() if normalize else 1) for x in sample] for sample in (X, Y))

        def mean(pairs):
            values = [kernel(x, y, static) / (x_norm * y_norm) for (x, x_norm), (y, y_norm) in pairs]
            return sum(values) / len(values)

        return float(mean(combinations(X, 2)) + mean(combinations(Y, 2)) - 2 * mean(product(X, Y)))


def derivative(x, y, u, v, static="linear", bandwidth=1.0):
    """Differentiate along (u, v) by a central difference that is far too small for floats."""
    with localcontext() as context:
        context.prec = 80
        exact, step = np.vectorize(Decimal), Decimal("1e-25")
        above, below = (
            kernel(exact(x) + h * exact(u), exact(y) + h * exact(v), static, bandwidth) for h in (step, -step)
        )
        return float((above - below) / (2 * step))
