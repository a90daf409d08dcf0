"""From sums over blocks to the CSM, the pseudo-CSM and the variances."""

import numpy as np

from gpubf._backend import Array, Backend, adjoint, in_cache, over_tiles


def split_moments(
    backend: Backend, second: Array, fourth: Array | None, count: int, factors: Array | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return C, P and the variance, (F, M, M) on the host, from sums over `count` blocks on the device.

    `second` (F, 2M, 2M) has the products of interleaved real and imaginary parts, and so holds both C and P. `fourth`
    (F, M, M) has |p_m|²|p_l|². The blocks p count as multiplied by complex `factors` (F, M).
    """
    xp, lines, size = backend.xp, len(second), second.shape[1] // 2
    csm, pseudo = (np.empty((lines, size, size), complex) for _ in range(2))
    variance = None if fourth is None else np.empty((lines, size, size))

    def work(part: slice) -> None:
        sums = second[part]
        xx, yy, yx = sums[:, ::2, ::2], sums[:, 1::2, 1::2], sums[:, 1::2, ::2]
        C, P = backend.landing(csm[part]), backend.landing(pseudo[part])
        xp.add(xx, yy, out=C.real)
        xp.subtract(yx, yx.swapaxes(1, 2), out=C.imag)
        xp.subtract(xx, yy, out=P.real)
        xp.add(yx, yx.swapaxes(1, 2), out=P.imag)
        of_csm = of_pseudo = of_fourth = 1 / count
        if factors is not None:
            own, powers = factors[part], backend.power(factors[part])
            of_csm, of_pseudo = own[:, :, None] * own.conj()[:, None], own[:, :, None] * own[:, None]
            # Rounding must not spoil the symmetry.
            of_csm, of_pseudo = (
                (of_csm + adjoint(of_csm)) * (0.5 / count),
                (of_pseudo + of_pseudo.swapaxes(1, 2)) * (0.5 / count),
            )
            of_fourth = powers[:, :, None] * powers[:, None] * (1 / count)
        C *= of_csm
        P *= of_pseudo
        if variance is not None and fourth is not None:
            spread = xp.maximum(fourth[part] * of_fourth - backend.power(C), 0, out=backend.landing(variance[part]))
            backend.deliver(spread, variance[part])
        backend.deliver(C, csm[part])
        backend.deliver(P, pseudo[part])

    line_bytes = second[0].nbytes
    over_tiles(backend, lines, backend.tile_width(3 * line_bytes, 1) if backend.queued else in_cache(line_bytes), work)
    return csm, pseudo, variance
