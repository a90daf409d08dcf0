"""What the routes share. They minimise f(x) + ½α‖x‖² over x ≥ 0 and cost·x ≤ budget, for a convex quadratic f.

Each of F lines has its own f, and N unknowns. Vectors are (F, N) on the device, and in double unless it says otherwise.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from gpubf._backend import Array, Backend

TINY = 1e-100  # in place of a divisor of zero. Such a quotient, and its square, stay finite
WITHIN = 1e-3  # of a target for the residual, from below
EASY_CONDITION = 1e4  # of Q + α. Up to this, a thousand gradient steps or so converge
WORTH_LEAVING = 0.75  # of the lines. Once no more than that go on, the others leave the batch
_POWER_STEPS = 10
_ON_THE_BOUND = 1e-5  # of the budget
_OPTIMALITY = {"f": 2e-6, "d": 1e-10}  # a little above the usual rounding of the gradient
_ROUNDING = {"f": 1e-4, "d": 1e-8}  # what rounding may leave of the gap when an exact round finds nothing to change


class Quadratic(Protocol):
    """f(x) = ½ xᵀQx − cᵀx + const."""

    @property
    def backend(self) -> Backend: ...

    @property
    def dtype(self) -> np.dtype:
        """The precision of its products."""

    @property
    def nodes(self) -> int:
        """The numbers in one of `columns`."""

    def gradient(self, x: Array, *, homogeneous: bool = False) -> Array:
        """Return Qx − c, or Qx, as a new array in `dtype`."""

    def of_lines(self, rows: np.ndarray) -> Self:
        """Return the quadratic of some lines."""

    def columns(self, points: Array) -> Array:
        """Return what `couplings` needs of each line's own unknowns (F, S), as (F, S, nodes)."""

    def couplings(self, new: Array, held: Array) -> Array:
        """Return the entries of Q, (F, S, K), between the unknowns of two such arrays."""

    def restricted(self, line: int, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those rows and columns of one line's Q and c, on the host. A rough form need not have them."""


class LeastSquares(Quadratic, Protocol):
    """f(x) = ½‖Hx − b‖², with a square H."""

    @property
    def b(self) -> Array: ...

    def apply(self, x: Array) -> Array:
        """Return H x, in `dtype`."""

    def transposed(self, r: Array) -> Array:
        """Return Hᵀ r, in `dtype`."""


Form_co = TypeVar("Form_co", bound=Quadratic, covariant=True)


class Forms(Protocol[Form_co]):
    """One f, in the forms that suit the routes."""

    backend: Backend
    shape: tuple[int, int]

    @property
    def exact(self) -> Form_co: ...

    def rough(self, *, single: bool) -> Form_co:
        """Return a cheaper approximation, in `single` precision if that is allowed; or else `exact` itself."""

    def for_many_steps(self, rows: np.ndarray) -> Form_co:
        """Return some lines' exact f, in a form that takes long to make, but whose products are quick."""


def dot(a: Array, b: Array) -> Array:
    """Return each line's a·b, (F,)."""
    return (a[:, None] @ b[:, :, None])[:, 0, 0]


class Task(NamedTuple):
    """The bound's `cost` (F, N) and `budget` (F,), and the `scale` (F,) of the gap. With no bound, the cost is zero."""

    cost: Array
    budget: Array
    scale: Array
    bounded: bool

    def of_lines(self, rows: Array) -> "Task":
        return Task(self.cost[rows], self.budget[rows], self.scale[rows], self.bounded)

    def judge(self, xp: Any, x: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """Return the Lagrangian's gradient (F, N), the bound's multiplier (F,) and the gap (F,).

        `gradient` is that of f + ½α‖x‖². The gap is the largest violation of the optimality conditions, over the
        largest gradient at x = 0.
        """
        spent = dot(self.cost, x)
        steepest = (-gradient / xp.where(self.cost > 0, self.cost, np.inf)).max(axis=1)
        multiplier = xp.where(spent > 0, -dot(gradient, x) / xp.maximum(spent, TINY), steepest)
        multiplier = xp.maximum(multiplier, 0) * (spent >= self.budget * (1 - _ON_THE_BOUND))
        slope = gradient + multiplier[:, None] * self.cost
        return slope, multiplier, xp.maximum(xp.where(x > 0, xp.abs(slope), -slope).max(axis=1), 0) / self.scale

    def within_budget(self, xp: Any, x: Array) -> Array:
        """Return x ≥ 0, scaled down where rounding or an early end has left it beyond the bound."""
        spent = dot(self.cost, x)
        return x * xp.where(spent > self.budget, self.budget / xp.maximum(spent, TINY), 1.0)[:, None]


@dataclass(frozen=True)
class Stopping:
    """The most `iterations` for one α, and the `gap` at which to stop, or `rounding` where nothing more is gained.

    If the gap is not `demanded`, a certified duality gap will do in its place.
    """

    iterations: int
    gap: float
    rounding: float
    demanded: bool

    @classmethod
    def of(cls, iterations: int, optimality: float | None, dtype: np.dtype) -> "Stopping":
        gap = optimality or _OPTIMALITY[dtype.char]
        rounding = optimality or _ROUNDING[dtype.char]
        return cls(iterations, gap, rounding, demanded=optimality is not None)

    def less(self, used: int) -> "Stopping":
        """Return the rule for the next route, after so many iterations."""
        return replace(self, iterations=max(self.iterations - int(used), 0))


@dataclass(eq=False)
class Solution:
    """x (F, N), and on the host for each line: α, the gap, the iterations so far, and "converged" or why not."""

    x: Array
    alpha: np.ndarray
    gap: np.ndarray
    iterations: np.ndarray
    status: np.ndarray

    @classmethod
    def start(cls, x: Array) -> "Solution":
        lines = len(x)
        return cls(x, np.zeros(lines), np.zeros(lines), np.zeros(lines, int), np.full(lines, "iteration limit"))


def largest_eigenvalue(problem: Quadratic, shape: tuple[int, int]) -> np.ndarray:
    """Return that of Q, (F,) on the host, by a few steps of power iteration."""
    backend, xp = problem.backend, problem.backend.xp
    start = backend.upload(np.random.default_rng(0).standard_normal((1, shape[1])) + 1, problem.dtype)
    x = xp.zeros(shape, problem.dtype) + start
    for _ in range(_POWER_STEPS):
        x = problem.gradient(x / xp.linalg.norm(x, axis=1, keepdims=True), homogeneous=True)
    return backend.download(xp.linalg.norm(x, axis=1)).astype(float)
