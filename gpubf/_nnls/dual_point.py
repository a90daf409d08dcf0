"""The dual of regularised least squares, and one step of L-BFGS on it. Nothing here waits for the device.

For a given α, or for the largest α with ‖Hx − b‖ ≤ ε, the dual has no constraint but μ ≥ 0:

    φ(z, μ) = ½‖x‖² + μ·budget − b·z + ½α‖z‖² or ε‖z‖,      x = max(0, Hᵀz − μ·cost).

Its gradient in z is Hx − b + αz, where α = ε/‖z‖ in the second case. So α comes with the solution.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._backend import Array
from gpubf._nnls.curvature import Curvature
from gpubf._nnls.task import TINY, LeastSquares, Task, dot

_NEWTON_STEPS = 3  # of a line search, which need not be exact
_FIRST_NEWTON_STEPS = 8  # of the first, which starts from a guess
_SHORTEST, _LONGEST = 0.25, 5.0  # what one of them may multiply the length by
_LEAST_STIFFNESS = 1e-6  # of μ's own, where the length and μ do nearly the same
_REACH = 10.0  # the longest direction, over ‖z‖. Where no x meets the target, φ falls without end and has no curvature


@dataclass(eq=False)
class DualPoint:
    """Each line's problem and iterate. A line has a `given` α or a `radius` ε, (F,), and the other is zero."""

    task: Task
    b: Array
    given: Array
    radius: Array
    z: Array
    v: Array  # Hᵀz
    mu: Array
    x: Array
    gradient: Array
    curvature: Curvature

    @classmethod
    def first(cls, xp: Any, task: Task, b: Array, pull: Array, given: Array, radius: Array) -> "DualPoint":
        """Return the best point along b, given the `pull` Hᵀb. Its gradient waits for `evaluate`."""
        size, positive = xp.maximum(dot(b, b), TINY), xp.maximum(pull, 0)
        curvature = Curvature.first(xp, size / xp.maximum(dot(pull, pull), TINY), b.shape[1])
        z, v, x, gradient = (xp.zeros(b.shape) for _ in range(4))
        point = cls(task, b, given, radius, z=z, v=v, mu=xp.zeros(len(b)), x=x, gradient=gradient, curvature=curvature)
        guess = (size - radius * xp.sqrt(size)) / xp.maximum(dot(positive, positive) + given * size, TINY)
        # A line with nothing to find, which only rides along in the batch, stays at the origin.
        point._move(xp, b, pull, xp.maximum(guess, 0) * (positive.max(axis=1) > 0), _FIRST_NEWTON_STEPS)
        return point

    def of_lines(self, rows: Array) -> "DualPoint":
        arrays = {name: each[rows] for name, each in vars(self).items() if name not in ("task", "curvature")}
        return DualPoint(task=self.task.of_lines(rows), curvature=self.curvature.of_lines(rows), **arrays)

    def alpha(self, xp: Any) -> Array:
        """Return α, (F,)."""
        return self.given + self.radius / xp.sqrt(xp.maximum(dot(self.z, self.z), TINY))

    def _free(self, v: Array, mu: Array) -> Array:
        """Return x before it is clipped at zero."""
        return v - mu[:, None] * self.task.cost if self.task.bounded else v

    def _move(self, xp: Any, direction: Array, image: Array, length: Array, steps: int) -> Array:
        """Go along a direction d, with its `image` Hᵀd, to near φ's least value, and return the step that z took.

        It is Newton's method in the length and μ together, from `length` (F,). A line that starts at 0 stays.
        """
        task, mu = self.task, self.mu
        zz = dot(self.z, self.z)
        zd = dot(self.z, direction)
        dd = dot(direction, direction)
        bd = dot(self.b, direction)
        for _ in range(steps):
            free = self._free(self.v + length[:, None] * image, mu)
            inside = (free > 0).astype(float)
            rate, along = image * inside, zd + length * dd
            square = xp.maximum(zz + length * (zd + along), TINY)
            uu = dot(rate, image)
            ridge = self.radius / xp.sqrt(square)
            slope = dot(rate, free) - bd + (self.given + ridge) * along
            bend = xp.maximum(uu + self.given * dd + ridge * (dd - along * along / square), TINY)
            if task.bounded:  # μ's step, with the length's eliminated
                cost = task.cost * inside
                uc, cc = dot(cost, image), dot(cost, cost)
                excess = dot(cost, free) - task.budget - uc * slope / bend
                stiffness = cc - uc * uc / bend
                stiffness = xp.maximum(stiffness, _LEAST_STIFFNESS * cc + TINY)
                change = xp.where(cc > 0, excess / stiffness, (_SHORTEST - 1) * mu)
                change = xp.maximum(change, -mu) * (length > 0)
                mu, slope = mu + change, slope - uc * change
            limit = length * bend
            length = length - xp.minimum(xp.maximum(slope, (1 - _LONGEST) * limit), (1 - _SHORTEST) * limit) / bend
        step = length[:, None] * direction
        self.z = self.z + step
        self.v = self.v + length[:, None] * image
        self.mu = mu
        return step

    def evaluate(self, xp: Any, problem: LeastSquares, projections: int = _FIRST_NEWTON_STEPS) -> Array:
        """Set x and the gradient for v, and return Hx − b. So many of Newton's steps in μ put x on the bound."""
        cost = self.task.cost
        self.x = xp.maximum(self._free(self.v, self.mu), 0)
        for _ in range(projections if self.task.bounded else 0):
            stiffness = dot(cost * (self.x > 0), cost)
            change = (dot(cost, self.x) - self.task.budget) / xp.where(stiffness > 0, stiffness, np.inf)
            self.mu = xp.maximum(self.mu + change, 0) * (stiffness > 0)
            self.x = xp.maximum(self._free(self.v, self.mu), 0)
        residual = problem.apply(self.x) - self.b
        self.gradient = residual + self.alpha(xp)[:, None] * self.z
        return residual

    def improve(self, xp: Any, problem: LeastSquares, going: Array, turn: int) -> Array:
        """Take one step on the lines that are `going`, with one H and one Hᵀ, and return Hx − b."""
        before = self.gradient
        direction = self.curvature.downhill(xp, self.gradient)
        reach = _REACH * xp.sqrt(dot(self.z, self.z) / xp.maximum(dot(direction, direction), TINY))
        direction = direction * xp.minimum(reach, 1)[:, None]
        step = self._move(xp, direction, problem.transposed(direction), going.astype(float), _NEWTON_STEPS)
        residual = self.evaluate(xp, problem, projections=1)
        self.curvature.learn(xp, turn, step, self.gradient - before)
        return residual
