"""CuPy's factorisations on the stand-in: their copies, serial loops, layouts and silent failures."""

import numpy as np
import scipy.linalg


def _column_major(gpu, matrices):
    return gpu.own(np.ascontiguousarray(matrices.swapaxes(-1, -2)).swapaxes(-1, -2))


def _report(gpu, failed):
    """cuSOLVER's status is read only under `errstate(linalg="raise")`, and reading it waits."""
    if gpu.checks_linalg:
        gpu.launch(2)
        gpu.wait()
        if failed:
            raise np.linalg.LinAlgError("Error reported by cuSOLVER")


def cholesky(gpu, a):
    values = gpu.hidden_copy(gpu.bare(a))
    gpu.launch(2 if a.ndim == 2 else 4)  # the factorisation and its triangle; in a batch, pointers and a mask too
    try:
        factor = np.linalg.cholesky(values)
    except np.linalg.LinAlgError:
        _report(gpu, True)
        return gpu.own(np.tril(values))  # garbage, and no word of it
    _report(gpu, False)
    return gpu.own(factor)


def eigh(gpu, a):
    """A batch goes by Jacobi's method, and one matrix by divide and conquer."""
    matrices = gpu.hidden_copy(gpu.bare(a))
    gpu.launch()
    failed = ("syevd" if a.ndim == 2 else "syevj") in gpu.diverging
    _report(gpu, failed)
    values, vectors = np.linalg.eigh(matrices * np.eye(a.shape[-1]) if failed else matrices)
    # cuSOLVER's phases are not LAPACK's.
    phases = np.exp(1j * np.arange(a.shape[-1])) if a.dtype.kind == "c" else (-1.0) ** np.arange(a.shape[-1])
    return gpu.own(values), _column_major(gpu, vectors * phases.astype(a.dtype))


def qr(gpu, a):
    """A batch is a loop over its matrices, once for R and once for Q."""
    matrices = gpu.hidden_copy(gpu.bare(a))
    for _ in range(2):
        gpu.launch(1 + matrices[..., 0, 0].size)
        _report(gpu, False)
    return tuple(_column_major(gpu, part) for part in np.linalg.qr(matrices))


def norm(gpu, x, *, axis, keepdims=False):
    return gpu.compute(lambda values: np.linalg.norm(values, axis=axis, keepdims=keepdims), x)


def solve_triangular(gpu, a, b, trans, lower):
    a, b = gpu.bare(a), gpu.bare(b)
    if a.ndim != b.ndim or a.shape[:-1] != b.shape[:-1]:
        raise ValueError("incompatible dimensions")
    if a.ndim == 2:
        a = gpu.contiguous(a, a.dtype, "F")
    elif trans == "C" and a.dtype.kind == "c":
        a = gpu.contiguous(a.swapaxes(-1, -2), a.dtype).swapaxes(-1, -2)
    else:
        a = gpu.contiguous(a, a.dtype)
    b = gpu.hidden_copy(b if a.dtype.kind == "c" else b.real, a.dtype)  # the type is a's alone
    gpu.launch(1 if a.ndim == 2 else 3)
    for index in np.ndindex(a.shape[:-2]):
        b[index] = scipy.linalg.solve_triangular(a[index], b[index], trans, lower, check_finite=False)
    return _column_major(gpu, b)
