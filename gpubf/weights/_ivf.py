"""iv-f: the full covariance of the cross spectra as W."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpubf._checks import choice, finite_array, whole
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra, live_channels
from gpubf._types import Numbers
from gpubf.weights._coordinates import Pairs
from gpubf.weights._dense import DenseFactor
from gpubf.weights._factor import FRAGILE_CONDITION, Binding, Factor
from gpubf.weights._gaussian import low_rank_factor, require_pseudo
from gpubf.weights._isserlis import IsserlisFactor
from gpubf.weights._weighting import TOLERATED_DB, BuiltIn, Trial, check_blocks, check_channels, check_count
from gpubf.weights._whitening import whiten

_REMEDY = 'shrinkage, as in W="iv-f-robust"'
_ODDS = 2.0 ** np.arange(12, -1, -1)  # λ/(1 − λ)
_LEAST_KEPT = 1e-3  # of a level, so that a predicted loss ends at 30 dB
# What each solver holds while it factors one line, roughly:
_EXACT_BYTES = 1000  # for each entry of the CSM: Takagi's real matrix, and a few dozen terms
_DENSE_BYTES = 28  # for each entry of W: itself and its factor in double, and both again in part
_TERM_BYTES = 150  # for each entry of the CSM and each of Woodbury's terms: the subspace iteration


def kept_by_blocks(blocks: int, microphones: int) -> float:
    """Return the share 1 − 2M/J of a level that plain iv-f keeps, with weights from the very blocks that it images."""
    return 1 - 2 * microphones / blocks


@dataclass(frozen=True, eq=False)
class IVF(BuiltIn):
    """The full covariance of the cross spectra: W = Σ, with Σ(X) = C X C + P Xᵀ Pᴴ for the pseudo-CSM P.

    Parameters
    ----------
    solver : {"exact", "dense", "woodbury"}
        "exact" takes O(M³). "dense" factors the M²×M² matrix. "woodbury" approximates it by a diagonal and some terms.
    rank : int, optional
        The number of those terms; 2M by default.
    shrinkage : float, array (F,) or "auto"
        λ from 0 to 1, for C → (1 − λ)C + λ diag(C) and P → (1 − λ)P in W alone. "auto" lowers λ step by step, and stops
        before an exact monopole between grid points would read 1 dB low. Real sources can still read far lower.
    folds : int, optional
        Cross-fit over so many runs of blocks. Each is imaged with weights from the others.

    Examples
    --------
    >>> from gpubf import beamform, simulate, weights
    >>> csm = simulate.blocks(simulate.spiral(8), [simulate.Monopole((0, 0, 1))], [2000], noise=0.1)
    >>> beamform(csm, [(0, 0, 1)], weights.IVF(shrinkage=0.5, folds=5)).db.round()
    array([[94.]])
    """

    solver: str = "exact"
    rank: int | None = None
    shrinkage: Numbers | str = 0.0
    folds: int | None = None

    def __post_init__(self) -> None:
        choice(self.solver, "solver", ("exact", "dense", "woodbury"))
        if self.rank is not None:
            if self.solver != "woodbury":
                raise InputError(f'rank belongs to solver="woodbury", but the solver is "{self.solver}".')
            self._set(rank=whole(self.rank, "rank"))
        if self.folds is not None:
            self._set(folds=whole(self.folds, "folds", least=2))
        if isinstance(self.shrinkage, str):
            choice(self.shrinkage, "shrinkage, unless a number,", ("auto",))
            return
        shrinkage = finite_array(self.shrinkage, "shrinkage")
        if shrinkage.ndim > 1 or not ((shrinkage >= 0) & (shrinkage <= 1)).all():
            raise InputError(f'shrinkage must be "auto", or from 0 to 1 for all lines or each, not {self.shrinkage}.')
        self._set(shrinkage=shrinkage if shrinkage.ndim else float(shrinkage))

    @property
    def _label(self) -> str:
        return "iv-f-robust" if isinstance(self.shrinkage, str) else "iv-f"

    @property
    def _folds(self) -> int | None:
        return self.folds

    @property
    def _plain(self) -> bool:
        return not isinstance(self.shrinkage, str) and not np.any(self.shrinkage)

    def _check(self, spectra: Spectra, mask: np.ndarray) -> None:
        require_pseudo(spectra, "iv-f")
        if isinstance(self.shrinkage, np.ndarray) and len(self.shrinkage) not in (1, len(spectra.matrix)):
            raise InputError(f"shrinkage has {len(self.shrinkage)} values, but there are {len(spectra.matrix)} lines.")
        count = spectra.n_blocks
        if self.folds is not None:
            total = check_blocks(spectra, "folds").shape[1]
            if total < self.folds:
                raise InputError(f"folds={self.folds}, but there are only {total} blocks. Use fewer folds.")
            count = min(len(rest) for _, rest in spectra.fold_indices(self.folds))
        least = 2 * int(live_channels(mask).sum()) if self._plain else 1
        check_count(spectra, count, least, "iv-f", _REMEDY)
        check_channels(spectra, mask, "iv-f")

    def _resolve(self, spectra: Spectra, trial: Trial) -> BuiltIn:
        if not isinstance(self.shrinkage, str):
            return self
        chosen = np.ones(len(spectra.matrix))
        lines = np.arange(len(spectra.matrix))
        # The loss is not monotone in λ, so the first failure ends the search.
        for shrinkage in _ODDS / (1 + _ODDS):
            lines = lines[trial.losses(IVF(shrinkage=shrinkage), lines) <= TOLERATED_DB]
            if len(lines) == 0:
                break
            chosen[lines] = shrinkage
        return replace(self, shrinkage=chosen)

    def _origin(self, spectra: Spectra) -> np.ndarray:
        return spectra.matrix

    def _block_loss(self, blocks: int | None, microphones: int) -> float:
        if not self._plain or self.folds is not None or blocks is None:
            return 0.0
        return -10 * math.log10(max(kept_by_blocks(blocks, microphones), _LEAST_KEPT))

    def _line_bytes(self, spectra: Spectra) -> int:
        size = spectra.channels
        if self.solver == "dense":
            own = _DENSE_BYTES * size**4
        elif self.solver == "woodbury":
            own = _TERM_BYTES * self._terms(spectra) * size**2
        else:
            own = _EXACT_BYTES * size**2
        return super()._line_bytes(spectra) + own

    def _terms(self, spectra: Spectra) -> int:
        return self.rank or 2 * spectra.channels

    def _factor(self, binding: Binding) -> Factor:
        backend, spectra = binding.backend, binding.spectra
        C, P = backend.upload(spectra.matrix), backend.upload(require_pseudo(spectra, "iv-f"))
        if not self._plain:
            kept = backend.upload(1 - binding.rows(np.reshape(self.shrinkage, (-1, 1, 1))))
            C, P = C * backend.xp.maximum(kept, backend.xp.eye(spectra.channels)), P * kept
        whitening = whiten(binding, C, P, "iv-f", _REMEDY)  # every solver refuses the same spectra
        if self.solver == "exact":
            return IsserlisFactor(binding, whitening, is_covariance=self._plain)
        unit = backend.upload(1 / spectra.autospectra.max(axis=1)[:, None, None])
        C, P = C * unit, P * unit
        if self.solver == "woodbury":
            factor = low_rank_factor(binding, C, P, self._terms(spectra))
            factor.fragile = whitening.condition**2 > FRAGILE_CONDITION * spectra.channels**2
            return factor

        def refuse(line: int) -> Exception:
            return InputError(f'Σ is too ill-conditioned in {spectra.name_line(line)} to factor. Use solver="exact".')

        pairs = Pairs(backend, binding.mask)
        return DenseFactor(binding, pairs, pairs.covariance(C, P), refuse)
