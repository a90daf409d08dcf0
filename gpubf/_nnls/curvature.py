"""L-BFGS's estimate of an inverse Hessian, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

from typing import Any, NamedTuple

from gpubf._backend import Array
from gpubf._nnls.task import TINY

_PAIRS = 8


class Curvature(NamedTuple):
    """The last steps s and their changes y of the gradient, for each line. The oldest pair's place is reused.

    With R the upper triangle of S Yᵀ in the order of age, the inverse Hessian maps g to

        γ g − γ Yᵀ p + Sᵀ R⁻ᵀ ((diag R + γ Y Yᵀ) p − γ Y g),      p = R⁻¹ S g.

    R⁻¹ itself is kept, so nothing is solved: a pair that leaves takes its row and column with it.
    """

    pairs: Array  # (F, 2·8, N): the rows of S, and then those of Y
    inverse: Array  # (F, 8, 8): R⁻¹
    gram: Array  # (F, 8, 8): Y Yᵀ
    pivots: Array  # (F, 8, 1): diag R
    gamma: Array  # (F, 1, 1)

    @classmethod
    def first(cls, xp: Any, gamma: Array, size: int) -> "Curvature":
        """Return the estimate γ·I, for γ (F,)."""
        shapes = ((2 * _PAIRS, size), (_PAIRS, _PAIRS), (_PAIRS, _PAIRS), (_PAIRS, 1))
        pairs, inverse, gram, pivots = (xp.zeros((len(gamma), *shape)) for shape in shapes)
        return cls(pairs, inverse, gram, pivots, gamma[:, None, None].copy())

    def of_lines(self, rows: Array) -> "Curvature":
        return Curvature(*(each[rows] for each in self))

    def learn(self, xp: Any, turn: int, step: Array, change: Array) -> None:
        """Take in a pair (F, N), in the place that is due at this `turn`. One with no curvature counts for nothing."""
        new = turn % _PAIRS
        self.pairs[:, new], self.pairs[:, _PAIRS + new] = step, change
        products = self.pairs @ change[:, :, None]
        pivot, square = products[:, new : new + 1], products[:, _PAIRS + new : _PAIRS + new + 1]
        curved = pivot > TINY
        reciprocal = curved / xp.maximum(pivot, TINY)
        self.inverse[:, new], self.inverse[:, :, new] = 0, 0
        self.inverse[:, :, new : new + 1] = (self.inverse @ products[:, :_PAIRS]) * -reciprocal
        self.inverse[:, new, new], self.pivots[:, new] = reciprocal[:, 0, 0], pivot[:, 0]
        self.gram[:, new] = self.gram[:, :, new] = products[:, _PAIRS:, 0]
        self.gamma[...] = xp.where(curved, pivot / xp.maximum(square, TINY), self.gamma)

    def downhill(self, xp: Any, gradient: Array) -> Array:
        """Return the quasi-Newton step, (F, N)."""
        products = self.pairs @ gradient[:, :, None]
        p = self.inverse @ products[:, :_PAIRS]
        of_steps = self.inverse.swapaxes(1, 2) @ (self.gamma * (products[:, _PAIRS:] - self.gram @ p) - self.pivots * p)
        shares = xp.concatenate([of_steps, self.gamma * p], axis=1)
        return (shares.swapaxes(1, 2) @ self.pairs)[:, 0] - self.gamma[:, 0] * gradient
