"""The eigenvectors of a CSM, and how many of them are sound rather than noise."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.report import Report
from gpubf._errors import InputError, warn

_ROUNDING = 1e-6  # of the largest eigenvalue. A CSM that was summed or stored in single precision has errors near this
_ABOVE_CHANCE = 1.05  # times the largest eigenvalue that white noise gives, since uneven noise gives a little more
_USUAL_BLOCKS = 100  # where the number is not known
NOTABLE = 10**-1.5  # of the largest eigenvalue. A fainter one causes no warning
_STRONG = 0.1  # likewise, for one that may be noise


@dataclass(frozen=True, eq=False)
class Subspace:
    """The eigenvectors of a batch's C, for the L microphones in use. The first K span the sound.

    `vectors` (F, M, L) are on the device, in columns, and zero for other microphones. The rest is on the host: the
    falling eigenvalues `values` (F, L) in the imager's unit, K as `count` (F,), and how many eigenvalues are `clear`
    (F,) of the noise.
    """

    vectors: Array
    values: np.ndarray
    count: np.ndarray
    clear: np.ndarray

    @property
    def is_sound(self) -> np.ndarray:
        """(F, L) booleans: the first K."""
        return np.arange(self.values.shape[1]) < self.count[:, None]

    @property
    def above_noise(self) -> np.ndarray:
        """(F, L): λ − σ², where σ² is the mean of the eigenvalues after the first K."""
        return _above_noise(self.values, self.count)

    def report(self) -> Report:
        """Return K as the iterations, and how far C is from those components plus white noise, over its norm."""
        misfit, size = (np.linalg.norm(each, axis=1) for each in (self.above_noise * ~self.is_sound, self.values))
        residual = misfit / np.maximum(size, np.finfo(float).tiny)
        return Report(status=np.full(len(self.count), "converged"), iterations=self.count, residual=residual)


def _above_noise(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=1, where=np.arange(values.shape[1]) >= count[:, None], keepdims=True)


def _count_above(values: np.ndarray, share: float) -> np.ndarray:
    return (values > share * values[:, :1]).sum(axis=1)


def _rank(values: np.ndarray) -> np.ndarray:
    """Return how many eigenvalues (F, L) are positive beyond rounding, (F,)."""
    return (values > _ROUNDING * np.abs(values).max(axis=1, keepdims=True)).sum(axis=1)


class Subspaces:
    """Splits the lines of one call into sound and noise, batch by batch, and then warns of a count that does not fit.

    Without a `count`, each line's is the number of its eigenvalues that are clear of the noise, and above a share
    `faintest` of the largest.
    """

    def __init__(self, problem: Problem, count: int | None, method: str, *, faintest: float = 0) -> None:
        self._problem, self._count, self._method, self._faintest = problem, count, method, faintest
        self._size = int(problem.live.sum())
        self._check()
        self._values = np.zeros((problem.shape[0], self._size))
        self._clear = np.zeros(problem.shape[0], int)

    def _check(self) -> None:
        problem, live = self._problem, self._problem.live
        if not problem.mask[np.ix_(live, live)].all():
            raise InputError(
                f"mask removes single pairs, but the eigenvectors of {self._method} need all pairs of a channel, and "
                "the diagonal. Drop whole channels, or use clean_sc."
            )
        if (self._count or 1) >= self._size:
            raise InputError(
                f"{self._method} needs more microphones than sources, so that some eigenvectors are left for the "
                f"noise, but count is {self._count or 1} and {self._size} are in use. Lower count, or add channels."
            )
        for name, spectra in (("CSM", problem.spectra), ("background", problem.background)):
            if spectra is None:
                continue
            for line in np.flatnonzero(~spectra.autospectra[:, live].any(axis=1)).tolist():
                if spectra.matrix[line][np.ix_(live, live)].any():
                    raise InputError(
                        f"The {name} has no diagonal in {spectra.name_line(line)}, but the eigenvectors of "
                        f"{self._method} need it. Keep the autospectra, or use clean_sc."
                    )

    def _count_clear(self, values: np.ndarray, noise: np.ndarray, subtracted: np.ndarray) -> np.ndarray:
        """Return the number (F,) of the last eigenvalue that chance cannot explain. All arguments are (F, L).

        `noise` is what the microphones under each eigenvector hear, and `subtracted` what the background has along it.
        """
        spectra, background = self._problem.spectra, self._problem.background
        before = np.arange(self._size)
        # Marchenko and Pastur's edge, with room for its scatter. Each larger eigenvalue uses up a channel and a block.
        scatter = 1 / np.maximum((spectra.effective_blocks or _USUAL_BLOCKS) - before, 1)
        if background is not None:
            scatter += 1 / (background.effective_blocks or _USUAL_BLOCKS)
        edge = _ABOVE_CHANCE * (1 + (np.sqrt(self._size - before) + 1) * np.sqrt(scatter)) ** 2
        is_clear = (values + subtracted > edge * (noise + subtracted)) & (before < _rank(values)[:, None])
        return (is_clear * (before + 1)).max(axis=1)

    def of(self, imager: Imager) -> Subspace:
        """Return the subspace of a batch. A count above a line's rank is lowered to it."""
        backend, xp = imager.backend, imager.xp
        live = backend.upload(np.flatnonzero(imager.live))
        values, vectors = backend.eigh(imager.csm()[:, live][:, :, live])  # rising

        # Each microphone's noise is its mean of the eigenvalues up to this one. So a noisy one does not count as sound.
        shares = backend.power(vectors)
        heard = xp.cumsum(shares * xp.abs(values)[:, None], axis=2) / (xp.cumsum(shares, axis=2) + np.finfo(float).eps)
        noise = (shares * heard).sum(axis=1)

        vectors = backend.upload(np.eye(len(imager.live))[None, :, imager.live], complex) @ vectors
        subtracted = xp.zeros(values.shape)
        if (B := imager.background()) is not None:
            subtracted = (vectors.conj() * (B @ vectors)).real.sum(axis=1)
        values, noise, subtracted = backend.download(xp.stack([values, noise, subtracted]))[:, :, ::-1]
        clear = self._count_clear(values, noise, subtracted)
        self._values[imager.lines], self._clear[imager.lines] = values, clear
        if self._count is None:
            count = np.minimum(clear, _count_above(values, self._faintest))
        else:
            count = np.minimum(self._count, _rank(values))
        return Subspace(vectors[:, :, ::-1], values, count, clear)

    def _warn_of_hidden_sources(self) -> None:
        """Warn where an eigenvalue that counts as noise would be a strong source."""
        values, clear = self._values, self._clear
        excess = _above_noise(values, clear)
        left_out = excess[np.arange(len(clear)), clear]
        if (hidden := (clear > 0) & (left_out > _STRONG * excess[:, 0])).any():
            gap = 10 * np.log10((excess[hidden, 0] / left_out[hidden]).min())
            warn(
                f"At {self._problem.name_lines(hidden)}, {self._method} cannot tell from the noise what is only "
                f"{gap:.1f} dB under the strongest source, and leaves it out. Average more blocks, or give count."
            )

    def warn_of_count(self) -> None:
        """Warn of lines that have no source, or in which the given count does not fit the eigenvalues."""
        values, clear, count, name_lines = self._values, self._clear, self._count, self._problem.name_lines
        heard = values.any(axis=1)
        if (empty := heard & (clear == 0)).any():
            effect = "is empty there" if count is None else "may show only noise there"
            warn(
                f"No eigenvalue of the CSM stands above the noise at {name_lines(empty)}, so the map of {self._method} "
                f"{effect}. Average more blocks, or use beamform and sum the lines into bands."
            )
        if count is None:
            self._warn_of_hidden_sources()
            return
        notable = np.minimum(clear, _count_above(values, NOTABLE))
        if (short := notable > count).any():
            gap = 10 * np.log10((values[short, 0] / values[short, count]).min())
            warn(
                f"count={count} is too small at {name_lines(short)}: up to {notable.max()} eigenvalues are strong, and "
                f"the first that is left out is only {gap:.1f} dB under the largest. So {self._method} can miss or "
                "misplace sources. Raise count, or leave it out."
            )
        if (above := heard & ~empty & (_rank(values) < count)).any():
            warn(
                f"count={count} is above the CSM's rank at {name_lines(above)}, which is as low as "
                f"{_rank(values[above]).min()}, so {self._method} takes only that many eigenvectors. Lower count, "
                "leave it out, or average more blocks."
            )
