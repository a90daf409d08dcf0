"""The covariance of Gaussian blocks' cross spectra (Isserlis): Σ(X) = C X C + P Xᵀ Pᴴ."""

import numpy as np

import gpubf  # only to name CrossSpectra, which lies in a layer above
from gpubf._backend import Array, adjoint, diagonal
from gpubf._checks import within_limit
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf.weights._coordinates import Pairs
from gpubf.weights._factor import Binding, Factor
from gpubf.weights._low_rank import LowRankFactor, woodbury_rows

_SWEEPS = 4  # of the subspace iteration
_LEAST_SPARE = 10  # vectors that it carries beyond the rank
_LEAST_DIAGONAL = 1e-12  # of Σ's own, where the terms leave only rounding of it


def require_pseudo(spectra: Spectra, what: str) -> np.ndarray:
    """Return the pseudo-CSM, which `what` needs."""
    if spectra.pseudo is None:
        raise InputError(
            f"{what} needs the pseudo-CSM, which these spectra lack. Compute them from the recording, or use Capon "
            '(W="capon"), which is iv-f for a pseudo-CSM of zero.'
        )
    return spectra.pseudo


def covariance(csm: "gpubf.CrossSpectra") -> np.ndarray:
    """Return the covariance Σ of one block's cross spectra, if the blocks are Gaussian.

    Parameters
    ----------
    csm : CrossSpectra
        With its pseudo-CSM P.

    Returns
    -------
    ndarray (F, M², M²)
        Σ[m + M·l, j + M·k] = C_mj conj(C_lk) + P_mk conj(P_lj), in Pa⁴. That of the averaged CSM is this over
        `csm.effective_blocks`.

    Examples
    --------
    >>> from gpubf import simulate, weights
    >>> weights.covariance(simulate.blocks(simulate.spiral(8), [], [2000], noise=1)).shape
    (1, 64, 64)
    """
    spectra = getattr(csm, "_spectra", None)
    if not isinstance(spectra, Spectra):
        raise InputError(f"covariance needs a CrossSpectra, but got {type(csm).__name__}.")
    C = spectra.matrix
    P = require_pseudo(spectra, "The covariance")
    size = spectra.channels**2
    within_limit(16 * len(C) * size**2, "bytes of result", "The covariance", "Select fewer lines.")
    result = np.einsum("fmj,flk->flmkj", C, C.conj(), order="C")
    for sigma, pseudo in zip(result, P, strict=True):
        for rows, mirrored in zip(sigma, pseudo.conj(), strict=True):
            rows += pseudo[:, :, None] * mirrored
    return result.reshape(len(C), size, size)


def low_rank_factor(binding: Binding, C: Array, P: Array, rank: int) -> Factor:
    """Approximate the masked Σ as diagonal plus `rank` terms, from products Σ(X) alone.

    The leading eigenpairs of Σ, scaled to a unit diagonal, come from subspace iteration. Each eigenvalue is lowered
    by the first one left out, which keeps the remaining diagonal positive, and is exact at full rank.
    """
    backend, xp = binding.backend, binding.backend.xp
    pairs = Pairs(backend, binding.mask)
    rank = min(rank, pairs.count - 1)
    auto = diagonal(C)
    own = P.diagonal(0, 1, 2)
    c = pairs.scale
    proper = auto[:, pairs.first] * auto[:, pairs.second] + xp.abs(pairs.entries(P)) ** 2
    improper = pairs.entries(C) ** 2 + own[:, pairs.first] * own[:, pairs.second].conj()
    size = xp.sqrt((xp.abs(c) ** 2 * proper + (c * c * improper).real) / 2)[:, None]

    def apply(rows: Array) -> Array:
        X = pairs.unpack(rows / size)
        return pairs.pack(C[:, None] @ X @ C[:, None] + P[:, None] @ X.conj() @ adjoint(P)[:, None]) / size

    width = min(pairs.count, rank + max(_LEAST_SPARE, rank // 2))
    image = apply(backend.upload(np.random.default_rng(0).standard_normal((1, width, pairs.count))))
    for _ in range(_SWEEPS):
        basis = xp.linalg.qr(image.swapaxes(1, 2))[0].swapaxes(1, 2)
        image = apply(basis)
    values, vectors = backend.eigh(image @ basis.swapaxes(1, 2))
    rest = values[:, -rank - 1, None]
    top = slice(width - max(rank, 1), width)
    L = (vectors[:, :, top] * xp.sqrt(values[:, top] - rest)[:, None]).swapaxes(1, 2) @ basis
    weights = 1 / (xp.maximum(1 - (L * L).sum(axis=1), _LEAST_DIAGONAL) * size[:, 0] ** 2)
    return LowRankFactor(binding, pairs, weights, woodbury_rows(backend, weights, L * size))
