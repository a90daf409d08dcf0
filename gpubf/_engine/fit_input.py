"""What the likelihood fit is given: spectra of whole channels, as they were measured."""

import numpy as np

from gpubf._checks import listing
from gpubf._engine.problem import Problem
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra, dead_channels
from gpubf.weights._shading import Conventional

_NEGATIVE = 0.02  # an eigenvalue of the coherence that neither rounding nor a table's few digits explain
_ROUNDING = 1e-12  # of a matrix's largest entry
_USUAL_BLOCKS = 900


def blocks_of(spectra: Spectra) -> float:
    """Return the number of independent blocks, or a usual one if it is not known."""
    return spectra.effective_blocks or _USUAL_BLOCKS


def _require_measured(spectra: Spectra, name: str) -> None:
    """Refuse matrices that are no mean of p pᴴ, and so have no likelihood."""
    for line, (matrix, auto) in enumerate(zip(spectra.matrix, spectra.autospectra, strict=True)):
        try:
            np.linalg.cholesky(matrix + np.diag(_NEGATIVE * auto + _ROUNDING * (np.abs(matrix).max() or 1)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The {name} has a negative eigenvalue in {spectra.name_line(line)}, but the likelihood fit needs "
                "spectra as they were measured. Keep their diagonal, and pass a background as background= rather "
                "than subtracting it. Or use cmf."
            ) from None


def _require_hearing(spectra: Spectra) -> None:
    dead = dead_channels(spectra)
    dead = dead & ~dead.all(axis=1, keepdims=True)  # a line may hold nothing at all
    if dead.any():
        line = int(dead.any(axis=1).argmax())
        raise InputError(
            f"Dead channel {listing(map(spectra.number, np.flatnonzero(dead[line])))}: it has no power in "
            f"{spectra.name_line(line)}, which the likelihood fit would take as proof of silence. Exclude it."
        )


def fit_input(problem: Problem) -> Problem:
    """Return the problem of the spectra that W comes from, with W = I and all pairs of the live channels."""
    spectra, field = problem.weighting_spectra, problem.field
    live = np.flatnonzero(problem.live)
    background = problem.background if problem.weights_from is None else None
    if len(live) < spectra.channels:
        spectra = spectra.keep(live)
        field = field.heard_by(live)
        if background is not None:
            background = background.keep(live)
    _require_measured(spectra, "CSM")
    _require_hearing(spectra)
    if background is not None:
        _require_measured(background, "background")
    return Problem(spectra, field, Conventional(), np.ones((len(live), len(live)), bool), background=background)
