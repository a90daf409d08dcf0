"""The paper's formulas as it states them, with dense M²×M² matrices. Nothing here uses gpubf."""

import numpy as np


def green(mics, points, frequency, c=343.0, mach=(0, 0, 0)):
    """Return g, (N, M)."""
    d, m = mics[None] - np.asarray(points, float)[:, None], np.asarray(mach, float)
    beta2 = 1 - m @ m
    R = np.sqrt((d @ m) ** 2 + beta2 * (d * d).sum(axis=2))
    return np.exp(-2j * np.pi * frequency / c * (R - d @ m) / beta2) / (4 * np.pi * R)


def vec(matrix):
    return np.ravel(matrix, order="F")


def sigma(C, P):
    """Isserlis: Cov(X_ml, X_jk) = C_mj conj(C_lk) + P_mk conj(P_lj), for entry (m, l) at index m + M·l."""
    size = len(C)
    l, m = np.divmod(np.arange(size * size), size)
    return C[np.ix_(m, m)] * np.conj(C[np.ix_(l, l)]) + P[np.ix_(m, l)] * np.conj(P[np.ix_(l, m)])


def sample_covariance(blocks):
    rows = np.array([vec(np.outer(p, p.conj())) for p in blocks])
    rows -= rows.mean(axis=0)
    return rows.T @ rows.conj() / len(rows)


class Dense:
    """One line. Removed pairs leave W before it is floored and inverted."""

    def __init__(self, W, g, keep, floor=None):
        self.kept = np.flatnonzero(vec(keep))
        W = W[np.ix_(self.kept, self.kept)]
        if floor is not None:
            values, vectors = np.linalg.eigh(W)
            W = (vectors * np.maximum(values, floor * np.trace(W).real / len(W))) @ vectors.conj().T
        self.W, self.G = W, self.packed(g)
        self.X = np.linalg.solve(W, self.G)
        self.den = (self.G.conj() * self.X).sum(axis=0).real

    def packed(self, g):
        return np.array([vec(np.outer(each, each.conj()))[self.kept] for each in g]).T

    def map(self, C):
        return (self.X.conj().T @ vec(C)[self.kept]).real / self.den

    def psf(self, sources=None):
        return (self.X.conj().T @ (self.G if sources is None else self.packed(sources))).real / self.den[:, None]

    def std(self, C, P, blocks, coefficients=None):
        """Of each map value, or of their sum with `coefficients`. Re zᴴx has the variance (zᴴΣz + Re zᴴΣ̃z*) / 2."""
        size = len(C)
        Z = np.zeros((size * size, len(self.den)), complex)
        Z[self.kept] = self.X / self.den
        Z = Z if coefficients is None else Z @ coefficients[:, None]
        mirrored = Z[vec(np.arange(size * size).reshape(size, size))].conj()  # conj(vec C) is vec Cᵀ
        Z = (Z + mirrored) / 2
        return np.sqrt((Z.conj() * (sigma(C, P) @ Z)).sum(axis=0).real / blocks)


def precise_map(C, P, imaged, g, keep):
    """Return the iv-f map of `imaged`, worked in 50 digits."""
    import mpmath

    def exact(array):
        return np.vectorize(lambda z: mpmath.mpc(z.real, z.imag), otypes=[object])(np.asarray(array, complex))

    with mpmath.workdps(50):
        kept = np.flatnonzero(vec(keep))
        inverse = np.array((mpmath.matrix(sigma(exact(C), exact(P))[np.ix_(kept, kept)].tolist()) ** -1).tolist())
        result = []
        for each in exact(g):
            G = vec(np.outer(each, np.conj(each)))[kept]
            row = np.conj(G) @ inverse
            result.append(float((row @ vec(exact(imaged))[kept]).real / (row @ G).real))
    return np.array(result)


def miss(actual, expected):
    """Return the largest error, relative to the peak."""
    assert np.shape(actual) == np.shape(expected)
    return np.abs(actual - expected).max() / np.abs(expected).max()


def db(ratio):
    return 10 * np.log10(ratio)


def clean_sc(C, g, keep, gain, iterations):
    """Sijtsma's loop for W = I, located by Λ, with 20 steps of his fixed point for each source. Return q, (N,)."""
    D, q = C * keep, np.zeros(len(g))
    den = np.array([(np.abs(np.outer(each, each.conj())) ** 2)[keep].sum() for each in g])
    for _ in range(iterations):
        image = np.array([each.conj() @ D @ each for each in g]).real / den
        n = (image * np.sqrt(den)).argmax()
        u, h = g[n] / np.sqrt(den[n]), g[n]
        for _ in range(20):
            hidden = np.outer(h, h.conj()) * ~keep
            h = (D @ u / image[n] + hidden @ u) / np.sqrt(1 + (u.conj() @ hidden @ u).real)
        taken = gain * image[n] * np.outer(h, h.conj()) * keep
        if image[n] <= 0 or np.linalg.norm(D - taken) >= np.linalg.norm(D):
            break
        q[n] += (u.conj() @ taken @ u).real
        D = D - taken
    return q


def clean(image, H, sensitivity, gain, floor):
    """Högbom's loop, located by Λ, down to a floor on it, and then to a tenth of that where a source is. Return q."""
    rest, q = image.copy(), np.zeros(len(image))
    for least, anywhere in ((floor, True), (floor / 10, False)):
        while (located := rest * sensitivity * (anywhere | (q > 0))).max() > least:
            n = located.argmax()
            q[n] += gain * rest[n]
            rest = rest - gain * rest[n] * H[:, n]
    return q


def orthogonal(C, g, count):
    """Sarradj's sources, less the mean of the other eigenvalues. Return q, (N,)."""
    (values, vectors), sizes, q = np.linalg.eigh(C), (np.abs(g) ** 2).sum(axis=1), np.zeros(len(g))
    for value, v in zip(values[-count:], vectors.T[-count:], strict=True):
        n = (np.abs(g @ v.conj()) ** 2 / sizes).argmax()
        q[n] += (value - values[:-count].mean()) / sizes[n]
    return q


def music(C, g, count):
    """Schmidt's pseudo-spectrum over its peak, (N,)."""
    noise = np.linalg.eigh(C)[1][:, :-count]
    picture = (np.abs(g) ** 2).sum(axis=1) / (np.abs(g @ noise.conj()) ** 2).sum(axis=1)
    return picture / picture.max()


def likelihood_fit(C, g, sparsity, B=None, rounds=45):
    """The fit, point by point as its equations stand, with no point dropped. Return L, (N,), and R."""
    G, sizes = np.array([np.outer(each, each.conj()) for each in g]), (np.abs(g) ** 2).sum(axis=1)

    def forms(X):
        return np.einsum("nlm,ml->n", G, X).real

    q, d = forms(C) / sizes**2, C.diagonal().real / 2
    q *= C.trace().real / 2 / (q @ sizes)
    b, B = (0, 0 * C) if B is None else (C.trace().real / 4 / B.trace().real, B)
    loading = 0 * d
    for left in range(rounds, -1, -1):
        S = np.tensordot(q, G, 1)
        R = S + np.diag(d) + b * B
        inverse = np.linalg.inv(R)
        Y = inverse @ (C + np.diag(loading)) @ inverse
        if left:
            q = q * forms(Y) / (forms(inverse) * (1 + sparsity if left > 5 else 1))
            noise = np.maximum(d * Y.diagonal().real / inverse.diagonal().real - loading, 1e-6 * C.diagonal().real)
            loading = np.maximum(0.1 * q @ np.abs(g) ** 2 - noise, 0)
            d = noise + loading
            b = b and b * np.trace(B @ Y).real / np.trace(B @ inverse).real
    return q * (1 + forms(S @ (Y - inverse)) / sizes), R
