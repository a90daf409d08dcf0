"""Sums over blocks, and from them the CSM, the pseudo-CSM and the variances."""

import numpy as np

from gpubf._backend import Array, Backend, adjoint, in_cache, over_tiles

PAIR_BYTES = 40  # four second moments and a fourth, for each pair of microphones
_BLOCK_BYTES = 24  # p and |p|², for each block and microphone
_CPU_TILE_BYTES = 2**21  # the lines that one thread sums at a time stay in its cache


class Moments:
    """Σ Re(p_m) p_l, Σ Im(p_m) p_l and Σ |p_m|²|p_l|² over blocks p, each (F, M, M) in double on the device.

    The first two hold both C and P. The results take their place, since fresh memory can cost as much as the products.
    """

    def __init__(self, backend: Backend, lines: int, mics: int, *, variance: bool = True) -> None:
        xp = backend.xp
        shape = (lines, mics, mics)
        self._backend = backend
        self._count = 0
        self._of_real = xp.zeros(shape, complex)
        self._of_imaginary = xp.zeros(shape, complex)
        self._fourth = xp.zeros(shape) if variance else None

    def add(self, p: Array) -> None:
        """Add blocks (F, J, M). The second moments' products run in their precision."""
        backend = self._backend
        lines, count, mics = p.shape

        def work(span: slice) -> None:
            # Seen as real numbers, each microphone has two columns: its real and its imaginary part.
            products = backend.gram(p[span].view(np.finfo(p.dtype).dtype))
            if self._fourth is not None:  # Pa⁴ leaves the range of single precision
                self._fourth[span] += backend.gram(backend.power(p[span]).astype(float, copy=False))
            self._of_real.view(float)[span] += products[:, ::2]
            self._of_imaginary.view(float)[span] += products[:, 1::2]

        tile_bytes = backend.budget.tiles if backend.queued else _CPU_TILE_BYTES
        line_bytes = mics * (PAIR_BYTES * mics + _BLOCK_BYTES * count)
        over_tiles(backend, lines, max(1, tile_bytes // line_bytes), work)
        self._count += count

    def _weights(self, factors: Array | None) -> tuple[Array, Array, Array]:
        """Return what turns the sums into means, for C, P and the fourth moments."""
        share = 1 / self._count
        if factors is None:
            return share, share, share
        of_csm = factors[:, :, None] * factors.conj()[:, None]
        of_pseudo = factors[:, :, None] * factors[:, None]
        powers = self._backend.power(factors)
        return (  # rounding must not spoil the symmetry
            (of_csm + adjoint(of_csm)) * (share / 2),
            (of_pseudo + of_pseudo.swapaxes(1, 2)) * (share / 2),
            powers[:, :, None] * powers[:, None] * share,
        )

    def finish(self, factors: Array | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return C, P and the variance, (F, M, M) on the host, as if the blocks had been multiplied by (F, M)."""
        backend, xp = self._backend, self._backend.xp
        fourth = self._fourth

        def work(span: slice) -> None:
            # With p = x + iy, C = xx + yy + i(yx − xy) and P = xx − yy + i(yx + xy).
            xx, yx, yy = self._of_real[span].real, self._of_imaginary[span].real, self._of_imaginary[span].imag
            C, P = xp.empty(xx.shape, complex), xp.empty(xx.shape, complex)
            xp.add(xx, yy, out=C.real)
            xp.subtract(yx, yx.swapaxes(1, 2), out=C.imag)
            xp.subtract(xx, yy, out=P.real)
            xp.add(yx, yx.swapaxes(1, 2), out=P.imag)
            of_csm, of_pseudo, of_fourth = self._weights(None if factors is None else factors[span])
            C *= of_csm
            if fourth is not None:
                xp.maximum(fourth[span] * of_fourth - backend.power(C), 0, out=fourth[span])
            self._of_real[span] = C
            xp.multiply(P, of_pseudo, out=self._of_imaginary[span])

        line_bytes = 2 * self._of_real[0].nbytes
        width = backend.tile_width(3 * line_bytes, 1) if backend.queued else in_cache(line_bytes)
        over_tiles(backend, len(self._of_real), width, work)
        variance = None if fourth is None else backend.download(fourth)
        return backend.download(self._of_real), backend.download(self._of_imaginary), variance
