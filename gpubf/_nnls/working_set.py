"""The route for α = 0 or a tiny α, where the solution is sparse.

Each round solves on the support and a few newcomers. Neighbouring unknowns are nearly alike, so only those are admitted
that are pulled harder than their neighbours. Q is extended by their rows alone, and may be rough: each round starts
from the true gradient, which corrects the last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpubf._backend import Array, spans
from gpubf._nnls.pivoting import Model, descend
from gpubf._nnls.task import WORTH_LEAVING, Quadratic, Solution, Stopping, Task

# The unknowns of a round: a share of all, within limits. A support that outgrows them is no longer sparse.
_SPARSE_SHARE, _LEAST_WIDTH, _MOST_WIDTH = 0.2, 600, 2500
_FULL = 0.8  # of the most unknowns: a support that leaves too little room for newcomers
_MOST_ROUNDS, _IDLE_ROUNDS = 150, 3
_ROUGH_GAP = {"f": 1e-5, "d": 1e-8}  # up to which a rough gradient will do
_CLEAR = 1e-3  # of the goal. A gap above that gets one more round
_RIDGE = {"f": 1e-8, "d": 1e-14}  # of Q's diagonal, against rounding. It slows a round, but biases nothing
_RIDGE_GROWTH = 100  # after a round that gained nothing
_MATRICES = 4  # of a round's size that it holds at once


@dataclass(frozen=True, eq=False)
class _Members:
    """Each line's unknowns (F, K), with their `columns` (F, K, nodes) and their Q (F, K, K)."""

    points: Array
    columns: Array
    Q: Array

    def of_lines(self, rows: Array) -> "_Members":
        return _Members(self.points[rows], self.columns[rows], self.Q[rows])

    def only(self, xp: Any, places: Array) -> "_Members":
        """Return those at some places (F, K') among them."""
        rows = xp.arange(len(places))[:, None]
        Q = self.Q[rows, places].swapaxes(1, 2)[rows, places]
        return _Members(self.points[rows, places], self.columns[rows, places], Q)


def _joined(problem: Quadratic, members: _Members | None, points: Array) -> _Members:
    """Return the members with further unknowns (F, S)."""
    xp, new = problem.backend.xp, problem.columns(points)
    if members is None:
        Q = problem.couplings(new, new)
        return _Members(points, new, (Q + Q.swapaxes(1, 2)) / 2)
    held = members.points.shape[1]
    columns = xp.concatenate([members.columns, new], axis=1)
    rows = problem.couplings(new, columns)
    Q = xp.empty((len(points), columns.shape[1], columns.shape[1]))
    Q[:, :held, :held] = members.Q
    Q[:, held:, :held] = rows[:, :, :held]
    Q[:, :held, held:] = rows[:, :, :held].swapaxes(1, 2)
    Q[:, held:, held:] = (rows[:, :, held:] + rows[:, :, held:].swapaxes(1, 2)) / 2
    return _Members(xp.concatenate([members.points, points], axis=1), columns, Q)


@dataclass(eq=False)
class _Lines:
    """The lines that are still in the batch: `rows` of it on the host, and the rest on the device."""

    rows: np.ndarray
    exact: Quadratic
    rough: Quadratic
    task: Task
    alpha: Array
    x: Array
    members: _Members | None = None

    def only(self, staying: np.ndarray) -> "_Lines":
        kept = self.exact.backend.upload(staying)
        exact = self.exact.of_lines(staying)
        return _Lines(
            rows=self.rows[staying],
            exact=exact,
            rough=exact if self.rough is self.exact else self.rough.of_lines(staying),
            task=self.task.of_lines(kept),
            alpha=self.alpha[kept],
            x=self.x[kept],
            members=self.members and self.members.of_lines(kept),
        )


class WorkingSet:
    """Solves some lines of one batch, in `room` bytes. `neighbours` (k, N) lists those of each unknown."""

    def __init__(self, exact: Quadratic, rough: Quadratic, task: Task, neighbours: np.ndarray, room: int) -> None:
        self._exact, self._rough, self._task = exact, rough, task
        self._backend, self._xp = exact.backend, exact.backend.xp
        self._neighbours = self._backend.upload(neighbours)
        self._size = neighbours.shape[1]
        nodes = rough.nodes
        # Each unknown of a round has its column twice, and a row of each matrix, in double.
        affordable = (np.sqrt(nodes**2 + _MATRICES * room / 8) - nodes) / _MATRICES
        self._width = int(min(np.clip(_SPARSE_SHARE * self._size, _LEAST_WIDTH, _MOST_WIDTH), self._size, affordable))
        self._at_once = max(1, room // max(1, 8 * self._width * (2 * nodes + _MATRICES * self._width)))

    def _wanted(self, x: Array, slope: Array, slack: Array) -> tuple[Array, Array]:
        """Return each unknown's claim to a place, (F, N), and the number of newcomers that are due, (F,)."""
        xp, pull = self._xp, -slope
        due = (x <= 0) & (pull > slack[:, None]) & (pull >= xp.where(x > 0, 0.0, pull)[:, self._neighbours].max(axis=1))
        return xp.where(due, pull, xp.minimum(pull, 0)), due.sum(axis=1)

    def _choose(self, lines: _Lines, claims: Array, support: int, due: int) -> _Members:
        """Return the members of a round. A line with fewer than the others fills up with the next in turn."""
        xp, members = self._xp, lines.members
        rows = self._xp.arange(len(lines.rows))[:, None]
        if members is None or support == 0:  # a support that the solve started with joins now
            members = None
            due += support
            claims = xp.where(lines.x > 0, np.inf, claims)
        else:
            members = members.only(xp, xp.argsort(-lines.x[rows, members.points])[:, :support])
            claims = claims.copy()
            claims[rows, members.points] = -np.inf
        if members is not None and due == 0:
            return members
        return _joined(lines.rough, members, xp.argsort(-claims)[:, : max(due, 1)])

    def _round(self, lines: _Lines, gradient: Array, claims: Array, ridge: np.ndarray, going: np.ndarray) -> np.ndarray:
        """Lower x on the members of the lines that are `going`, and tell which it could."""
        backend, xp, members = self._backend, self._xp, lines.members
        alpha = lines.alpha[:, None]
        assert members is not None
        rows = xp.arange(len(going))[:, None]
        shifts = alpha + backend.upload(ridge[:, None]) * members.Q.diagonal(0, 1, 2)
        x, g, cost, claim = (each[rows, members.points] for each in (lines.x, gradient, lines.task.cost, claims))
        model = Model(Q=members.Q, ridge=shifts, x=x, g=g, cost=cost, budget=lines.task.budget)
        y, lower = descend(backend, model, (x > 0) | (claim > 0), going)
        lines.x[rows, members.points] = y
        return lower

    def _finish(self, lines: _Lines, solution: Solution, goal: float, stopping: Stopping) -> np.ndarray:
        """Take rounds on some lines, and return those of all (F booleans) that it gives up."""
        backend, xp, count = self._backend, self._xp, len(solution.x)
        going = np.ones(count, bool)
        left = np.zeros(count, bool)  # to another route
        near = np.zeros(count, bool)  # the rough form has done what it can
        passed = np.zeros(count, bool)  # the last round's gap was within the goal
        idle, ridge = np.zeros(count, int), np.full(count, _RIDGE[self._exact.dtype.char])
        turn, exactly = 0, self._rough is self._exact
        while True:
            rows = lines.rows
            form = lines.exact if exactly else lines.rough
            gradient = form.gradient(lines.x) + lines.alpha[:, None] * lines.x
            slope, _, gap = lines.task.judge(xp, lines.x, gradient)
            claims, due = self._wanted(lines.x, slope, _CLEAR * goal * lines.task.scale)
            gap, due, support = backend.download(xp.stack([gap, due, (lines.x > 0).sum(axis=1)]))
            goes, last = going[rows], turn >= stopping.iterations
            near[rows] |= (gap <= max(goal, _ROUGH_GAP[form.dtype.char])) | (idle[rows] > 0) | (turn >= _MOST_ROUNDS)
            if not exactly and (near[rows[goes]].all() or last):
                exactly = True
                continue

            stuck = (idle[rows] >= _IDLE_ROUNDS) | (turn >= _MOST_ROUNDS)
            within = goes & exactly & (gap <= np.where(stuck, max(goal, stopping.rounding), goal))
            # Where the fit is all but exact, a gap that only just passes leaves most of the objective.
            solved = within & ((gap <= _CLEAR * goal) | passed[rows] | stuck | last)
            passed[rows] = within
            wide = goes & ~within & (support >= _FULL * self._width) & (self._width < self._size) & (not last)
            left[rows] |= wide | (goes & ~solved & stuck & exactly & (not last))
            solution.gap[rows[goes]] = gap[goes]
            solution.status[rows[goes]] = np.where(solved, "converged", "iteration limit")[goes]
            going[rows] = goes = goes & ~(solved | left[rows] | last)
            if wide.any():  # a sparse start would only slow the next route down
                lines.x *= backend.upload(~wide[:, None])
            if goes.sum() <= WORTH_LEAVING * len(rows):
                solution.x[backend.upload(rows)] = lines.x
                if not goes.any():
                    return left
                staying = np.flatnonzero(goes)
                lines = lines.only(staying)
                kept = backend.upload(staying)
                gradient = gradient[kept]
                claims = claims[kept]
                rows = lines.rows
                due, support, goes = due[staying], support[staying], goes[staying]

            held = int(support[goes].max())
            lines.members = self._choose(lines, claims, held, min(int(due[goes].max()), self._width - held))
            lower = self._round(lines, gradient, claims, ridge[rows], goes)
            idle[rows] = np.where(lower, 0, idle[rows] + 1)
            ridge[rows] *= np.where(goes & ~lower, _RIDGE_GROWTH, 1)
            solution.iterations[rows] += goes
            turn += 1

    def solve(self, solution: Solution, wanted: np.ndarray, goal: float, stopping: Stopping) -> np.ndarray:
        """Bring the `wanted` lines (F booleans) of `solution` to a gap of `goal`, at its α and from its x.

        Return those that it leaves to another route, because their support is too wide or rounding holds them up.
        """
        alpha = self._backend.upload(solution.alpha)
        rows = np.flatnonzero(wanted)
        left = np.zeros_like(wanted)
        for span in spans(len(rows), self._at_once):
            lines = _Lines(np.arange(len(wanted)), self._exact, self._rough, self._task, alpha, x=solution.x.copy())
            some = rows[span]
            left |= self._finish(lines if len(some) == len(wanted) else lines.only(some), solution, goal, stopping)
        return left
