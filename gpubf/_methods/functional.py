"""Functional beamforming (Dougherty 2014): (I(C^(1/γ))·|g|²)^γ / |g|², where I is the weighted map of a matrix."""

import numpy as np

from gpubf._backend import Array, adjoint
from gpubf._errors import InputError
from gpubf._methods.batch import Batch, Part, over_lines
from gpubf._methods.beamform import scan
from gpubf._methods.power_bound import source_costs
from gpubf._methods.problem import Problem, Run

_ROUNDING = 1e-14  # a root would turn eigenvalues below this into a floor under the map


def functional(problem: Problem, run: Run, gamma: float) -> np.ndarray:
    """Return the unscaled map (F, N). Negative eigenvalues of the CSM count as zero."""
    if problem.weighting._folds is not None:
        raise InputError(
            "Functional beamforming is not linear in the CSM, so it cannot average folds. Leave folds out."
        )
    values = np.empty(problem.shape)

    def work(batch: Batch) -> None:
        backend, xp = batch.backend, batch.xp
        used = backend.upload(np.outer(problem.live, problem.live), float)

        def root(lines: slice, part: Part) -> Array:
            powers, vectors = backend.eigh(part.csm * used)
            powers = xp.where(powers > _ROUNDING * xp.abs(powers[:, -1:]), powers, 0.0)
            return (vectors * powers[:, None] ** (1 / gamma)) @ adjoint(vectors)

        with batch.result(values) as out:
            scan(batch, out, image=root, progress=1)
            size = source_costs(batch)
            out[...] = xp.maximum(out * size, 0) ** gamma / size * batch.column(problem.scale)

    over_lines(problem, run, work, 48 * problem.shape[1], together=True)
    return values
