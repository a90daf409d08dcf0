"""The circles that a rotor's points run on, and the filters that follow a source round each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, over_tiles
from gpubf._geometry.motion import RAD_S_PER_RPM, Spin
from gpubf._motion.passage import Passage
from gpubf._propagation.rotating import orders_for

_SAME_PLACE = 9  # decimals of a metre
_SPARE_NODES = 12  # beyond the number from which Chebyshev's interpolation converges
_TRACED_ANGLES = 512  # joined by straight lines, they keep a path to 0.01 mm for each metre of its swing
_PROBED_RADII, _PROBED_ANGLES = 9, 16
_TRACED_TILES = 32  # that share the budget for tiles while circles are traced


@dataclass(frozen=True, eq=False)
class Disc:
    """The grid's points `indices` (n,) at one height, and the `radii` (C,) at which the map is made for them.

    Those are the points' own, or else Chebyshev's nodes, between which the map is `interpolated`.
    """

    height: float
    radii: np.ndarray
    indices: np.ndarray
    interpolated: bool

    def shares(self, radii: np.ndarray) -> np.ndarray:
        """Return the share (n, C) of each circle in the values at some of the points' radii (n,)."""
        if not self.interpolated:
            return np.eye(len(self.radii))[np.abs(radii[:, None] - self.radii).argmin(axis=1)]
        from numpy.polynomial.chebyshev import chebvander

        def basis(values: np.ndarray) -> np.ndarray:
            return chebvander(2 * (values - self.radii.min()) / np.ptp(self.radii) - 1, len(self.radii) - 1)

        return np.linalg.solve(basis(self.radii).T, basis(radii).T).T


@dataclass(frozen=True, eq=False)
class Filters:
    """For C circles at A even angles χ, as (C, M, A): the weights u/D, and the `advances` T − s_m in seconds.

    χ is the source's angle at the time s_m before its sound arrives. `steepest` is the most |dT/dχ|, and `kappa` (C,)
    the mean of Σ_m (u_m a_m)².
    """

    weights: Array
    advances: Array
    steepest: float
    kappa: Array


def filter_orders(steepest: float, frequency: float) -> int:
    """Return K, the highest order of a filter. One is for the swing of its weights."""
    return math.ceil(orders_for(2 * math.pi * frequency * steepest)) + 1


def angles_for(orders: int) -> int:
    """Return the least power of two of even angles that hold the orders from −K to K."""
    return 2 ** math.ceil(math.log2(2 * orders + 2))


@dataclass(frozen=True, eq=False)
class Rotor:
    """A passage whose motion is a `spin` at a steady speed."""

    passage: Passage
    spin: Spin

    @property
    def speed(self) -> float:
        return self.spin.rpm * RAD_S_PER_RPM

    def times(self, count: int) -> np.ndarray:
        """Return when the shaft is at each of so many even angles, and back at the first."""
        return np.linspace(0, 2 * np.pi, count + 1) / self.speed

    def _nodes(self, radii: np.ndarray, height: float, frequency: float) -> int:
        """Return how many circles the map between some radii can be interpolated from."""
        probes = np.linspace(radii.min(), radii.max(), _PROBED_RADII)
        heard = self.passage.on_host(self.spin._shaft.cartesian(probes, 0, height), self.times(_PROBED_ANGLES))
        spread = np.ptp(np.diff(heard.delay, axis=1) / heard.doppler[:, 1:], axis=2).max() * (_PROBED_RADII - 1)
        return math.ceil(math.pi * frequency * spread) + _SPARE_NODES

    def discs(self, points: np.ndarray, frequency: float) -> Iterator[Disc]:
        """Yield the planes of the points (N, 3), for lines up to a frequency."""
        radii, _, heights = self.spin._shaft.cylindrical(points)
        order = np.argsort(heights, kind="stable")
        for indices in np.split(order, np.flatnonzero(np.diff(heights[order].round(_SAME_PLACE))) + 1):
            height = float(heights[indices[0]])
            own = np.unique(radii[indices].round(_SAME_PLACE))
            count = self._nodes(own, height, frequency) if len(own) > _SPARE_NODES else len(own)
            if count < len(own):
                nodes = own[0] + np.ptp(own) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
                yield Disc(height, nodes, indices, interpolated=True)
            else:
                yield Disc(height, own, indices, interpolated=False)

    def filters(self, backend: Backend, starts: np.ndarray, shifts: np.ndarray, frequency: float) -> Filters:
        """Return those of the circles through `starts` (C, 3), for the shifts s (M,), up to a frequency."""
        xp = backend.xp
        times = self.times(_TRACED_ANGLES)
        mics = len(shifts)
        weights, advances = (xp.empty((len(starts), mics, len(times))) for _ in range(2))
        slopes = xp.empty(len(starts))
        kappa = xp.empty(len(starts))
        shift = backend.upload(shifts)

        def trace(span: slice) -> None:
            heard = self.passage.heard(backend, starts[span], times)
            u = heard.weights()
            weights[span] = (u / heard.doppler).transpose(1, 2, 0)
            advances[span] = (heard.delay - shift).transpose(1, 2, 0)
            slopes[span] = xp.abs(1 - 1 / heard.doppler).max(axis=(0, 2))
            kappa[span] = ((u * heard.amplitude) ** 2).sum(axis=2).mean(axis=0)

        circle_bytes = len(times) * self.passage.ray_bytes
        over_tiles(backend, len(starts), max(1, backend.budget.tiles // (_TRACED_TILES * circle_bytes)), trace)
        steepest = float(backend.download(slopes).max()) / abs(self.speed)
        count = angles_for(filter_orders(steepest, frequency))
        reached = (advances + backend.upload(times)) * (self.speed / (2 * math.pi))
        even_weights, even_advances = _at_even_angles(backend, reached, count, [weights, advances])
        return Filters(weights=even_weights, advances=even_advances, steepest=steepest, kappa=kappa)


def _at_even_angles(backend: Backend, turns: Array, count: int, tables: list[Array]) -> list[Array]:
    """Return tables (C, M, A) that are known at `turns`, which rise by 1 in each row, at `count` even ones."""
    xp = backend.xp
    circles, mics, known = turns.shape
    turns = turns.reshape(-1, known)
    wanted = xp.arange(count) * (1 / count) - turns[:, :1]
    rows = xp.arange(len(turns))[:, None]
    # Each row is moved beyond the last, so that one search serves all.
    wanted = wanted - xp.floor(wanted) + 2 * rows
    given = (turns - turns[:, :1] + 2 * rows).reshape(-1)
    above = xp.minimum(xp.maximum(xp.searchsorted(given, wanted), rows * known + 1), (rows + 1) * known - 1)
    below = above - 1
    share = (wanted - given[below]) / (given[above] - given[below])

    def interpolated(table: Array) -> Array:
        flat = table.reshape(-1)
        return (flat[below] + share * (flat[above] - flat[below])).reshape(circles, mics, count)

    return [interpolated(table) for table in tables]
