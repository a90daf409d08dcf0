"""The paper's dense route, and cheap truths for checking results at sizes where that route is too dear."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

Solve = Callable[[np.ndarray], np.ndarray]


def miss(actual: np.ndarray, expected: np.ndarray) -> float:
    """Return the largest error, relative to the peak."""
    return float(np.abs(actual - expected).max() / np.abs(expected).max())


def green(mics: np.ndarray, points: np.ndarray, frequency: float, c: float = 343) -> np.ndarray:
    """Return 4π g, (N, M), in still air, so that maps are levels at 1 m."""
    distances = np.linalg.norm(points[:, None] - mics, axis=2)
    return np.exp(-2j * np.pi * frequency / c * distances) / distances


def dense_route(C: np.ndarray, P: np.ndarray, g: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Return the iv-f map as the paper computes it: build Σ, one complex Cholesky factor, one triangular solve."""
    m, l = np.nonzero(keep)
    sigma = np.empty((len(m), len(m)), complex, order="F")
    left, right, first, second = C[:, m], C[:, l].conj(), P[:, l], P[:, m].conj()
    for start in range(0, len(m), 16):
        rows = slice(start, start + 16)
        sigma.T[rows] = (left[m[rows]] * right[l[rows]] + first[m[rows]] * second[l[rows]]).conj()
    lower = scipy.linalg.cholesky(sigma, lower=True, overwrite_a=True, check_finite=False)
    columns = np.vstack([g[:, m] * g[:, l].conj(), C[m, l]]).T
    white = scipy.linalg.solve_triangular(lower, columns, lower=True, overwrite_b=True, check_finite=False)
    return (white[:, -1].conj() @ white[:, :-1]).real / (np.abs(white[:, :-1]) ** 2).sum(axis=0)


def by_iteration(apply: Solve, rough: Solve) -> Solve:
    """Return W⁻¹ off the diagonal by conjugate gradients, from products with W and with a rough inverse."""

    def solve(G: np.ndarray) -> np.ndarray:
        keep, X, rest, direction, before = ~np.eye(len(G), dtype=bool), 0 * G, G, 0 * G, 1.0
        for _ in range(2000):
            turned = rough(rest) * keep
            size = np.vdot(rest, turned).real
            direction = turned + size / before * direction
            image = apply(direction) * keep
            step, before = size / np.vdot(direction, image).real, size
            X, rest = X + step * direction, rest - step * image
            if np.linalg.norm(rest) < 1e-13 * np.linalg.norm(G):
                return X
        raise ArithmeticError("The check's own solver did not converge.")

    return solve


def isserlis(C: np.ndarray, P: np.ndarray) -> Solve:
    """Return the solver of Σ(X) = C X C + P Xᵀ Pᴴ."""
    inverse = np.linalg.inv(C)
    return by_iteration(lambda X: C @ X @ C + P @ X.T @ P.conj().T, lambda X: inverse @ X @ inverse)


def low_rank(L: np.ndarray) -> Solve:
    """Return the solver of I + Lᴴ L."""
    return by_iteration(lambda X: X + (L.conj().T @ (L @ X.ravel("F"))).reshape(X.shape, order="F"), lambda X: X)


def floored_sample(blocks: np.ndarray, floor: float) -> Solve:
    """Return the solver of the floored sample covariance, up to a factor."""
    rows = (blocks[:, :, None] * blocks[:, None].conj() * ~np.eye(blocks.shape[1], dtype=bool)).reshape(len(blocks), -1)
    rows -= rows.mean(axis=0)
    values, vectors = np.linalg.eigh(rows.conj() @ rows.T)
    alpha = floor * values.sum() / (rows.shape[1] - blocks.shape[1])
    above = values > alpha
    basis, shares = rows.T @ (vectors[:, above] / np.sqrt(values[above])), 1 - alpha / values[above]
    return lambda G: G - (basis @ (shares * (basis.conj().T @ G.ravel()))).reshape(G.shape)


def readings(solve: Solve, C: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Return the map of C, with the diagonal removed, at the points of g (N, M)."""
    patterns = [np.outer(each, each.conj()) * ~np.eye(len(C), dtype=bool) for each in g]
    return np.array([np.vdot(X := solve(G), C).real / np.vdot(X, G).real for G in patterns])


def kept_psf(g: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the conventional H, (N, S), with the diagonal kept."""
    return np.abs(g.conj() @ sources.T) ** 2 / (np.abs(g) ** 2).sum(axis=1, keepdims=True) ** 2


def kept_map(g: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Return the conventional map, (N,), with the diagonal kept."""
    return ((g.conj() @ C) * g).sum(axis=1).real / (np.abs(g) ** 2).sum(axis=1) ** 2


def diagonal_map(g: np.ndarray, w: np.ndarray, C: np.ndarray) -> np.ndarray:
    """Return the map, (N,), for pair weights w (M, M)."""
    power = np.abs(g) ** 2
    return ((g.conj() @ (w * C)) * g).sum(axis=1).real / ((power @ w) * power).sum(axis=1)


def nnls_gap(
    g: np.ndarray, w: np.ndarray, C: np.ndarray, q: np.ndarray, alpha: float, *, bounded: bool
) -> tuple[float, float]:
    """Return the largest violation of DAMAS-NNLS's optimality conditions over that at q = 0, and ‖Hq − I‖."""
    power = np.abs(g) ** 2
    sizes, image = ((power @ w) * power).sum(axis=1), diagonal_map(g, w, C)
    misfit = diagonal_map(g, w, (g.T * q) @ g.conj()) - image
    slope, start = (sizes * diagonal_map(g, w, (g.T * (r / sizes)) @ g.conj()) for r in (misfit, image))
    slope, cost = slope + alpha * q, power.sum(axis=1)
    if bounded:
        slope += cost * max(0, -(slope @ q) / (cost @ q))
    return float(np.maximum(-slope, slope * (q > 0)).max() / np.abs(start).max()), float(np.linalg.norm(misfit))


def clean_sc(g: np.ndarray, C: np.ndarray, iterations: int, gain: float = 0.6) -> np.ndarray:
    """Return Sijtsma's sources, (N,), located by Λ, with the diagonal removed and the map made anew each time."""
    keep, power = ~np.eye(len(C), dtype=bool), np.abs(g) ** 2
    root = np.sqrt(power.sum(axis=1) ** 2 - (power**2).sum(axis=1))
    u = g / root[:, None]
    q, D = np.zeros(len(g)), C * keep
    for _ in range(iterations):
        image = ((u.conj() @ D) * u).sum(axis=1).real
        h = g[n := (image * root).argmax()]
        for _ in range(20):
            h = (D @ u[n] / image[n] + np.abs(h) ** 2 * u[n]) / np.sqrt(1 + np.abs(h) ** 2 @ np.abs(u[n]) ** 2)
        rest = D - gain * image[n] * np.outer(h, h.conj()) * keep
        if np.linalg.norm(rest) >= np.linalg.norm(D):
            break
        q[n], D = q[n] + gain * image[n], rest
    return q


def likelihood_fit(g: np.ndarray, C: np.ndarray, sparsity: float, rounds: int = 45) -> np.ndarray:
    """Return the sources L, (N,), with no point dropped."""

    def forms(X: np.ndarray) -> np.ndarray:
        return ((g.conj() @ X) * g).sum(axis=1).real

    power, auto = np.abs(g) ** 2, C.diagonal().real
    q, noise, loading = kept_map(g, C), auto / 2, 0 * auto
    q *= auto.sum() / 2 / (q @ power).sum()
    for left in range(rounds, -1, -1):
        S = (g.T * q) @ g.conj()
        inverse = np.linalg.inv(S + np.diag(noise + loading))
        Y = inverse @ (C + np.diag(loading)) @ inverse
        if left:
            q = q * forms(Y) / forms(inverse) / (1 + sparsity if left > 5 else 1)
            noise = np.maximum((noise + loading) * (Y.diagonal() / inverse.diagonal()).real - loading, 1e-6 * auto)
            loading = np.maximum(0.1 * q @ power - noise, 0)
    return q * (1 + forms(S @ (Y - inverse)) / power.sum(axis=1))
