"""Chosen words, beside pySigLib and beside whole signatures of gathered channels."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from harness import peers
from harness.report import Table
from harness.shapes import Options, Shape
from harness.timing import Side, best_times, race, require_same

import sigjit
from sections.beside_peers import speed_up


def random_words(options: Options) -> Table:
    """500 random words of length 4 in 20 channels, beside pySigLib's sig_coef"""
    peer, shape = peers.pysiglib(), Shape(256, 100, 20, 4)
    words = sigjit.Words(np.random.default_rng(options.seed).integers(0, shape.d, (500, shape.m)))
    points, g, listed = shape.points(), shape.upstream(len(words)), list(words)
    note = "256 paths of 100 points. pySigLib's gradient is given its values; ours computes them."
    table = Table("500 chosen words, beside pySigLib", note, ["function", "sigjit", "pySigLib", "speed-up"])
    table.add("sig", *speed_up(*race(shape, Side(sigjit.sig, points, words), Side(peer.sig_coef, points, listed))))
    # It wants the values and the gradient of every prefix of each word, and overwrites the gradient.
    values = peer.sig_coef(points, listed, prefixes=True)
    upstream = np.zeros_like(values)
    upstream[:, shape.m - 1 :: shape.m] = g
    theirs = Side(lambda: peer.sig_coef_backprop(points, listed, values, upstream.copy()))
    table.add("sigbackprop", *speed_up(*race(shape, Side(sigjit.sigbackprop, g, points, words), theirs)))
    table.require("speed-up", least=20, avx512=True)
    return table


def joints(options: Options) -> Table:
    """all pairs of 25 joints by Words.within, beside sig of gathered copies"""
    groups = np.array([np.append(a, b) for a, b in combinations(np.arange(75).reshape(25, 3), 2)])
    words = sigjit.Words.within(groups, 3)
    places = {word: place for place, word in enumerate(words)}
    last_pair = [places[word] for word in sigjit.Words.within(groups[-1:], 3)]
    header = ["paths, points", "sigjit", "gathered", "speed-up"]
    table = Table(
        "All pairs of 25 joints, beside gathered copies", "75 channels at level 3. Gathering is timed.", header
    )
    for shape in (Shape(1, 100, 75, 3), Shape(32, 100, 75, 3), Shape(256, 30, 75, 3)):
        points = shape.points()
        gathered = Side(lambda own: sigjit.sig(own[:, np.arange(own.shape[1])[:, None], groups[:, None]], 3), points)
        ours = Side(sigjit.sig, points, words)
        require_same(shape, ours.result[:, last_pair], gathered.result[:, -1])
        table.add(f"{shape.paths}, {shape.n}", *speed_up(*best_times([ours, gathered])))
    table.require("speed-up", least=1)
    return table
