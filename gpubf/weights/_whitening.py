"""One transform T that diagonalises a CSM and its pseudo-CSM together: T C Tᴴ = I and T P Tᵀ = diag(κ)."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array, Backend, adjoint
from gpubf._errors import InputError
from gpubf._spectra.cross import live_channels
from gpubf.weights._factor import Binding

_SINGULAR = 1e13
_IMPROPER = 1e-9


@dataclass(frozen=True, eq=False)
class Whitening:
    """`transform` (F, K, M) on the device, with zero columns for dropped channels; the rest on the host.

    `kappa` is (F, K), or None without a pseudo-CSM. `condition` (F,) is that of C at a unit diagonal, roughly.
    """

    transform: Array
    kappa: np.ndarray | None
    condition: np.ndarray


def _takagi(backend: Backend, A: Array) -> tuple[Array, Array]:
    """Return κ (F, K), falling, and unitary U with A = U diag(κ) Uᵀ."""
    xp, size = backend.xp, A.shape[1]
    A = (A + A.swapaxes(1, 2)) / 2
    real = xp.concatenate([xp.concatenate([A.real, A.imag], axis=2), xp.concatenate([A.imag, -A.real], axis=2)], axis=1)
    values, vectors = backend.eigh(real)
    positive = slice(None, size - 1, -1)
    # Where κ is 0 the columns for +κ and −κ mix and are not orthogonal. QR mends that, and only flips signs elsewhere.
    U, R = xp.linalg.qr(vectors[:, :size, positive] + 1j * vectors[:, size:, positive])
    pivots = R.diagonal(0, 1, 2)
    phase = xp.where(xp.abs(pivots) > 0.5, pivots, 1.0)
    return xp.maximum(values[:, positive], 0), U * (phase / xp.abs(phase))[:, None]


def whiten(binding: Binding, C: np.ndarray, P: np.ndarray | None, label: str, remedy: str) -> Whitening:
    """Whiten host matrices (F, M, M), or refuse a line whose covariance is singular."""
    backend, xp = binding.backend, binding.backend.xp
    live = np.flatnonzero(live_channels(binding.mask))
    gain = 1 / np.sqrt(C.diagonal(0, 1, 2).real[:, live])

    def balanced(matrices: np.ndarray) -> np.ndarray:
        kept = matrices if len(live) == len(binding.mask) else matrices[:, live[:, None], live]
        return kept * (gain[:, :, None] * gain[:, None, :])

    def refuse(line: np.integer, cause: str) -> InputError:
        return InputError(
            f"{label} is singular in {binding.spectra.name_line(int(line))}: {cause}. Use shorter blocks, a longer "
            f"recording, or {remedy}."
        )

    deficient = "the CSM is not positive definite (too few blocks, no noise, or channels that depend on each other)"
    coherence = balanced(C)
    try:
        lower = backend.cholesky(backend.upload(coherence))
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(coherence)[:, 0]
        raise refuse((least <= max(least.min(), 1 / _SINGULAR)).argmax(), deficient) from None
    T = backend.solve_lower(lower, xp.zeros(lower.shape, complex) + xp.eye(len(live)))
    condition = backend.download(backend.power(T).sum(axis=(1, 2)))
    if (singular := ~(condition < _SINGULAR)).any():
        raise refuse(singular.argmax(), deficient)
    kappa = None
    if P is not None:
        values, U = _takagi(backend, T @ backend.upload(balanced(P)) @ T.swapaxes(1, 2))
        T, kappa = adjoint(U) @ T, backend.download(values)
        if (improper := 1 - kappa[:, 0] < _IMPROPER).any():
            cause = (
                "there are fewer than two blocks for each microphone, or the blocks are real, as at 0 Hz and Nyquist"
            )
            raise refuse(improper.argmax(), cause)
    T = T * backend.upload(gain[:, None, :])
    if len(live) < len(binding.mask):
        T = T @ backend.upload(np.eye(len(binding.mask))[live], complex)
    return Whitening(T, kappa, condition)
