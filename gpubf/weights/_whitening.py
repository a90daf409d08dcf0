"""One transform T that diagonalises a CSM and its pseudo-CSM together: T C Tᴴ = I and T P Tᵀ = diag(κ)."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, adjoint, diagonal
from gpubf._errors import InputError
from gpubf._spectra.cross import live_channels
from gpubf.weights._factor import Binding

_SINGULAR = 1e13  # a condition number that leaves three digits
_IMPROPER = 1e-9  # of 1 − κ: the blocks are real, to rounding
_DISTINCT = 1e-4  # of κ. The vectors for +κ and −κ mix by 1e-16/κ, and then give columns that are not orthogonal.


@dataclass(frozen=True, eq=False)
class Whitening:
    """`transform` (F, K, M) on the device, with zero columns for dropped channels; the rest on the host.

    `kappa` is (F, K), or None without a pseudo-CSM. `condition` (F,) is that of C at a unit diagonal, roughly.
    """

    transform: Array
    kappa: np.ndarray | None
    condition: np.ndarray


def _takagi(backend: Backend, A: Array) -> tuple[np.ndarray, Array]:
    """Return κ (F, K), falling and on the host, and unitary U with A = U diag(κ) Uᵀ.

    The real matrix [[Re A, Im A], [Im A, −Re A]] has the eigenvalues ±κ. Its vector (x; y) for +κ is the column x + iy.
    """
    xp, size = backend.xp, A.shape[1]
    A = (A + A.swapaxes(1, 2)) / 2
    real = xp.concatenate([xp.concatenate([A.real, A.imag], axis=2), xp.concatenate([A.imag, -A.real], axis=2)], axis=1)
    values, vectors = backend.eigh(real)
    positive = slice(None, size - 1, -1)
    kappa = np.maximum(backend.download(values[:, positive]), 0)
    U = vectors[:, :size, positive] + 1j * vectors[:, size:, positive]
    # QR is a loop over the lines on a GPU, so it takes only those that need it.
    mixed = np.flatnonzero(kappa[:, -1] < _DISTINCT)
    if len(mixed):
        lines = backend.upload(mixed)
        Q, R = xp.linalg.qr(U[lines])
        pivots = R.diagonal(0, 1, 2)
        phase = xp.where(xp.abs(pivots) > 0.5, pivots, 1.0)  # a column that was orthogonal already keeps its phase
        U[lines] = Q * (phase / xp.abs(phase))[:, None]
    return kappa, U


def whiten(binding: Binding, C: Array, P: Array | None, label: str, remedy: str) -> Whitening:
    """Whiten matrices (F, M, M) on the device, or refuse a line whose covariance is singular."""
    backend, xp = binding.backend, binding.backend.xp
    live = np.flatnonzero(live_channels(binding.mask))
    chosen = None if len(live) == len(binding.mask) else backend.upload(live)

    def of_live(matrices: Array) -> Array:
        return matrices if chosen is None else matrices[:, chosen[:, None], chosen]

    C = of_live(C)
    gain = 1 / xp.sqrt(diagonal(C))
    gains = gain[:, :, None] * gain[:, None, :]

    def refuse(line: np.integer, cause: str) -> InputError:
        return InputError(
            f"{label} is singular in {binding.spectra.name_line(int(line))}: {cause}. Use shorter blocks, a longer "
            f"recording, or {remedy}."
        )

    deficient = "the CSM is not positive definite (too few blocks, no noise, or channels that depend on each other)"
    coherence = C * gains
    try:
        lower = backend.cholesky(coherence)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(backend.download(coherence))[:, 0]
        raise refuse((least <= max(least.min(), 1 / _SINGULAR)).argmax(), deficient) from None
    T = backend.solve_lower(lower, xp.zeros(lower.shape, complex) + xp.eye(len(live)))
    condition = backend.download(backend.power(T).sum(axis=(1, 2)))
    if (singular := ~(condition < _SINGULAR)).any():
        raise refuse(singular.argmax(), deficient)
    kappa = None
    if P is not None:
        kappa, U = _takagi(backend, T @ (of_live(P) * gains) @ T.swapaxes(1, 2))
        T = adjoint(U) @ T
        if (improper := 1 - kappa[:, 0] < _IMPROPER).any():
            cause = (
                "there are fewer than two blocks for each microphone, or the blocks are real, as at 0 Hz and Nyquist"
            )
            raise refuse(improper.argmax(), cause)
    T = T * gain[:, None, :]
    if chosen is not None:
        T = T @ backend.upload(np.eye(len(binding.mask))[live], complex)
    return Whitening(T, kappa, condition)
