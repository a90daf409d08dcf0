"""The route for an α that is not tiny: L-BFGS on the dual, first with a rough H, and certified with the exact one."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from gpubf._backend import Array
from gpubf._nnls.dual_point import DualPoint
from gpubf._nnls.task import WITHIN, WORTH_LEAVING, Forms, LeastSquares, Solution, Stopping, Task, dot

_DUALITY_GAP = 1e-6  # of the objective
_LOOK = 8  # iterations between two looks at a GPU, and between two decisions to give a line up
_HOPELESS_CONDITION = 1e5  # λ/α. A target that cannot be met shows so too, since z then grows without end
_HARD_CONDITION, _HARD_FROM = 1e3, 56  # from this λ/α and this iteration on, a small support is better solved exactly
_PATIENCE, _PATIENCE_BY_ROOT = 100, 10  # the iterations that one descent may take, and more for each sqrt(λ/α)
_EXACT_DESCENTS = 4
_ROUNDING = {"f": 3e-7, "d": 1e-15}  # of Hx, relative to b


@dataclass(eq=False)
class _Progress:
    """Each line's state, (F,) on the host."""

    largest: np.ndarray  # about the largest eigenvalue λ of HᵀH
    iterations: np.ndarray
    tolerance: np.ndarray  # of the duality gap over the objective, at which a descent ends
    abandoned: np.ndarray


class Dual:
    """Solves some lines of one batch. `node_flops` is what a product costs for each of its nodes."""

    def __init__(self, forms: Forms[LeastSquares], task: Task, stopping: Stopping, node_flops: int) -> None:
        self._forms, self._task, self._stopping, self._node_flops = forms, task, stopping, node_flops
        self._backend, self._xp = forms.backend, forms.backend.xp

    def _unsettled(self, point: DualPoint, alpha: Array, residual: Array, tolerance: Array, rounding: float) -> Array:
        """Tell for each line whether its duality gap, or its miss of the target, is still too large."""
        xp, task = self._xp, point.task
        misfit, gap = dot(residual, residual), dot(point.gradient, point.gradient)
        if task.bounded:
            gap = gap + 2 * alpha * point.mu * xp.abs(task.budget - dot(task.cost, point.x))
        unsettled = gap > tolerance * (misfit + alpha * dot(point.x, point.x))
        missed = (point.radius > 0) & (xp.abs(xp.sqrt(misfit) - point.radius) > WITHIN / 8 * point.radius)
        return (unsettled | missed) & (gap > rounding**2 * dot(point.b, point.b))

    def _gives_up(self, turn: int, condition: np.ndarray, support: np.ndarray, nodes: int) -> np.ndarray:
        exact_is_cheaper = 8 * support**3 < np.sqrt(condition) * self._node_flops * nodes
        hard = (turn >= _HARD_FROM) & (condition > _HARD_CONDITION) & exact_is_cheaper
        return hard | (turn > _PATIENCE + _PATIENCE_BY_ROOT * np.sqrt(condition))

    def _descend(self, whole: DualPoint, problem: LeastSquares, lines: np.ndarray, progress: _Progress) -> None:
        """Iterate some lines (F booleans) of `whole`, whose v is that of `problem`, until each has ended."""
        backend, xp = self._backend, self._xp
        rounding = _ROUNDING[problem.dtype.char]
        point = whole
        rows = np.arange(len(lines))
        going = backend.upload(lines)
        tolerance = backend.upload(progress.tolerance)
        least = backend.upload(progress.largest / _HOPELESS_CONDITION)
        left = backend.upload(self._stopping.iterations - progress.iterations, float)
        residual = point.evaluate(xp, problem)
        for turn in count():
            alpha = point.alpha(xp)
            going = going & self._unsettled(point, alpha, residual, tolerance, rounding) & (left > 0) & (alpha > least)
            if turn % _LOOK == 0 or not (backend.queued or going.any()):
                seen = xp.stack([going, left, alpha / least, (point.x > 0).sum(axis=1)])
                goes, unused, margin, support = backend.download(seen)
                condition = _HOPELESS_CONDITION / np.maximum(margin, 1)
                hopeless = lines[rows] & (margin <= 1)
                hopeless |= (goes > 0) & self._gives_up(turn, condition, support, problem.nodes)
                progress.abandoned[rows] |= hopeless
                progress.iterations[rows] = self._stopping.iterations - unused
                staying = np.flatnonzero((goes > 0) & ~hopeless)
                going = going & backend.upload(~hopeless)
                if len(staying) <= WORTH_LEAVING * len(rows):
                    if point is not whole:
                        place = backend.upload(rows)
                        whole.z[place], whole.mu[place], whole.x[place] = point.z, point.mu, point.x
                    if not len(staying):
                        return
                    kept = backend.upload(staying)
                    rows = rows[staying]
                    problem = problem.of_lines(staying)
                    point = point.of_lines(kept)
                    going, left, tolerance, least = going[kept], left[kept], tolerance[kept], least[kept]
            residual = point.improve(xp, problem, going, turn)
            left = left - going

    def _certify(self, point: DualPoint) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Make x feasible and v exact. Return whether each line's duality gap and residual hold, its gap, and α."""
        xp, exact, task = self._xp, self._forms.exact, self._task
        point.x = x = task.within_budget(xp, point.x)
        point.v = exact.transposed(point.z).astype(float)
        residual = exact.apply(x) - point.b
        alpha = point.alpha(xp)
        free = point.v - point.mu[:, None] * task.cost
        slope = residual + alpha[:, None] * point.z
        best = xp.maximum(free, 0)
        misfit = dot(residual, residual)
        apart = dot(x - best, x - best) + 2 * dot(x, best - free) + 2 * point.mu * (task.budget - dot(task.cost, x))
        holds = dot(slope, slope) + alpha * apart <= _DUALITY_GAP * (misfit + alpha * dot(x, x))
        holds &= (point.radius <= 0) | (xp.abs(xp.sqrt(misfit) - point.radius) <= WITHIN / 2 * point.radius)
        _, _, gap = task.judge(xp, x, exact.transposed(residual) + alpha[:, None] * x)
        certain, gap, alpha = self._backend.download(xp.stack([holds, gap, alpha]))
        return certain > 0, gap, alpha

    def solve(self, solution: Solution, pull: Array, given: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Solve the lines that have a `given` α or a `radius` above 0, each (F,), where `pull` is Hᵀb.

        Return those that it leaves to another route. Their entries of `solution` are the point that it reached.
        """
        backend, xp, exact, stopping = self._backend, self._xp, self._forms.exact, self._stopping
        lines = (given > 0) | (radius > 0)
        b = exact.b.astype(float)
        point = DualPoint.first(xp, self._task, b, pull, backend.upload(given), backend.upload(radius))
        progress = _Progress(
            largest=1 / backend.download(point.curvature.gamma)[:, 0, 0],
            iterations=np.zeros(len(lines), int),
            tolerance=np.full(len(lines), _DUALITY_GAP / 2),
            abandoned=np.zeros_like(lines),
        )
        problem = self._forms.rough(single=True)
        unsolved = lines.copy()
        for _ in range(1 + _EXACT_DESCENTS):
            self._descend(point, problem, unsolved, progress)
            certain, gap, alpha = self._certify(point)
            solved = unsolved & certain
            if stopping.demanded:
                solved &= gap <= stopping.gap
            solution.x = xp.where(backend.upload(unsolved[:, None]), point.x, solution.x)
            solution.alpha[unsolved], solution.gap[unsolved] = alpha[unsolved], gap[unsolved]
            solution.status[unsolved] = np.where(solved, "converged", "iteration limit")[unsolved]
            may_go_on = ~solved & (progress.iterations < stopping.iterations)
            progress.abandoned &= may_go_on
            unsolved &= may_go_on
            unsolved &= ~progress.abandoned
            if not unsolved.any():
                break
            # The duality gap falls as the square of the other.
            excess = np.maximum(gap / stopping.gap, 1) if stopping.demanded else 1
            progress.tolerance /= (2 * excess) ** 2
            problem = exact
        solution.iterations += progress.iterations
        return unsolved | progress.abandoned
