"""Small seeded scenes that many tests share. They are drawn with the formulas of `truth`, not with gpubf's."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import gpubf
from gpubf._api.methods import METHODS
from tests import truth

SCALE = (4 * np.pi) ** 2  # the paper's I over the level at 1 m
MASKS = ("kept", "removed", "random")
LIMITS = {"double": 1e-10, "single": 1e-4}


def ignoring(*messages):
    """Mark a test as expecting the warnings that start so."""
    return pytest.mark.filterwarnings(*(f"ignore:{message}:gpubf.GpubfWarning" for message in messages))


READS_LOW = ignoring(".* reads low by")
COARSE_GRID = ignoring("The grid's step is too coarse")
FUNCTIONAL_LEVELS = ignoring(".* functional map gives no level")
COARSE_BANDS = ignoring("The lines cover")


def weighted(method, W):
    """Return the keyword that gives a method this W, or none for a method that finds its own."""
    return {"W": W} if METHODS[method].takes("W") else {}


def methods_with(*weightings):
    """Return (method, W) for each W, and just once for a method that finds its own."""
    return [(name, W) for name in METHODS for W in (weightings if METHODS[name].takes("W") else weightings[:1])]


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def mask_of(kind, size, seed=0):
    if kind != "random":
        return np.ones((size, size), bool) if kind == "kept" else ~np.eye(size, dtype=bool)
    upper = np.triu(np.random.default_rng(seed).random((size, size)) < 0.7)
    upper[0, -1] = True
    return upper | upper.T


@dataclass
class Scene:
    csm: gpubf.CrossSpectra
    grid: gpubf.Grid
    mach: tuple

    @property
    def size(self):
        return len(self.csm.mics)

    def steering(self, line, points=None):
        points = self.grid.points if points is None else points
        return truth.green(self.csm.mics, points, self.csm.frequencies[line], mach=self.mach)


def scene(size=6, mach=(0, 0, 0), seed=0, blocks=200, noise=0.5, frequencies=(1500.0, 2000.0, 3100.0), step=0.15):
    """Two sources off the grid, under uneven noise, in blocks that are not proper."""
    random = np.random.default_rng(seed)
    mics = random.uniform(-0.4, 0.4, (size, 3)) * [1, 1, 0.1]
    sources, drawn = [(0.11, 0.03, 0.7), (-0.2, -0.12, 0.7)], []
    for frequency in frequencies:
        signals = gaussian(random, blocks, 2) * [1, 0.6]
        signals += 0.3 * signals.conj()
        heard = 4 * np.pi * signals @ truth.green(mics, sources, frequency, mach=mach)
        drawn.append(heard + noise * gaussian(random, blocks, size) * random.uniform(0.5, 2, size))
    csm = gpubf.CrossSpectra.from_blocks(drawn, frequencies, mics, medium=gpubf.Medium(343, mach))
    return Scene(csm, gpubf.Grid.plane((-0.3, 0.3), (-0.15, 0.15), 0.7, step), mach)


def exact_csm(mics, sources, powers, frequencies, **more):
    """The expected CSM of monopoles with these mean squares at 1 m."""
    vectors = [truth.green(mics, sources, frequency) for frequency in frequencies]
    return gpubf.CrossSpectra([SCALE * (g.T * powers) @ g.conj() for g in vectors], frequencies, mics, **more)


def planted(mics, sources, powers, frequencies, *, noise=0.0, blocks=1000, seed=0, gains=1.0):
    """Drawn spectra of monopoles with these mean squares at 1 m, under noise, through microphones with `gains`."""
    random, drawn = np.random.default_rng(seed), []
    for frequency in frequencies:
        signals = gaussian(random, blocks, len(powers)) * np.sqrt(powers)
        heard = 4 * np.pi * signals @ truth.green(mics, np.reshape(sources, (-1, 3)), frequency)
        drawn.append((heard + np.sqrt(noise) * gaussian(random, blocks, len(mics))) * gains)
    return gpubf.CrossSpectra.from_blocks(drawn, frequencies, mics)


def along(start, end, count):
    """Return the points that stand for a line."""
    return np.linspace(start, end, 2 * count + 1)[1::2]


def figure_in(record, pattern):
    """Return the number that a pattern's group finds in the one warning of a `pytest.warns`."""
    (warning,) = record
    return float(re.search(pattern, str(warning.message))[1])
