"""A fine lattice's PSF from its skeleton: K[n, s] = Re⟨G_s, G_n⟩ is about P K_nodes Pᵀ."""

from copy import copy

import numpy as np

from gpubf._backend import Array, over_tiles
from gpubf._engine.batch import Batch
from gpubf._engine.operator import Operator
from gpubf._engine.psf import own_columns
from gpubf._engine.skeleton import Skeleton

_COLUMN_COPIES = 3  # that interpolating a column takes


class SkeletonPsf(Operator):
    """H ≈ diag(gains) P K_nodes Pᵀ, for a map of one part.

    The batches are on the `whole` lattice and on its `nodes`, whose K is `kernel`.
    """

    def __init__(self, whole: Batch, nodes: Batch, kernel: Operator, gains: Array, skeleton: Skeleton) -> None:
        backend, self.dtype, self.nodes = nodes.backend, nodes.dtype, nodes.size
        self._backend = backend
        self._gains = gains.astype(self.dtype, copy=False)
        self._whole, self._nodes, self._inner = whole, nodes, kernel
        self._to_nodes = skeleton.to_nodes(backend, self.dtype)
        self._to_points = skeleton.to_points(backend, self.dtype)
        self._overlaps = skeleton.overlaps(backend, self.dtype)
        self._smooth = backend.upload(skeleton.index) if nodes.factors[0].by_power else None

    def _kernel(self, x: Array) -> Array:
        return self._to_points(self._inner.apply(self._to_nodes(x)))

    def apply(self, q: Array) -> Array:
        return self._kernel(q) * self._gains

    def transposed(self, r: Array) -> Array:
        return self._kernel(r * self._gains)

    def of_lines(self, rows: np.ndarray) -> Operator:
        other, chosen = copy(self), self._backend.upload(rows)
        other._inner = self._inner.of_lines(rows)
        other._gains = self._gains[chosen]
        other._whole, other._nodes = self._whole.of_lines(rows), self._nodes.of_lines(rows)
        return other

    def columns_at(self, points: Array) -> Array:
        """These are K between the nodes and the points."""
        return own_columns(self._nodes, self._whole, points)

    def paired(self, columns: Array) -> Array:
        if self._smooth is not None:  # the gains interpolate as well as K does, so no column need leave the nodes
            gains = self._gains[:, None, self._smooth]
            return self._overlaps((columns * gains).astype(self.dtype, copy=False)) * gains.astype(float)
        weights = (self._gains * self._gains)[:, None]
        out = self._backend.xp.empty(columns.shape)
        width = self._backend.tile_width(_COLUMN_COPIES * weights[0].nbytes, len(columns))

        def work(span: slice) -> None:
            images = self._to_points(columns[:, span].astype(self.dtype, copy=False))
            images *= weights
            out[:, span] = self._to_nodes(images)

        over_tiles(self._backend, columns.shape[1], width, work)
        return out
