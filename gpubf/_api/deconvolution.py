"""The methods that turn a map into sources. Their arguments, beyond those described, are those of `beamform`."""

from typing import Any, Unpack

import numpy as np

from gpubf._api.arguments import ImagingOptions
from gpubf._api.imaging import imaging
from gpubf._api.source_map import SourceMap
from gpubf._checks import choice, finite_array, flag, number, whole
from gpubf._errors import InputError
from gpubf._methods.clean_sc import clean_sc as compute_clean_sc
from gpubf._methods.cmf import cmf as compute_cmf
from gpubf._methods.damas import damas as compute_damas
from gpubf._methods.damas_nnls import damas_nnls as compute_damas_nnls
from gpubf._methods.nonnegative import Limits
from gpubf._spectra.bands import Series

_SEARCHES = {"discrepancy": None, "discrepancy-band": Series()}


def _limits(bound_power: Any, max_iterations: Any, optimality: Any) -> Limits:
    gap = None if optimality is None else number(optimality, "optimality", above=0)
    return Limits(flag(bound_power, "bound_power"), whole(max_iterations, "max_iterations"), gap)


def _alphas(value: Any, lines: int) -> np.ndarray:
    alpha = finite_array(value, "alpha")
    if alpha.shape not in ((), (lines,)) or (alpha < 0).any():
        raise InputError(
            f"alpha must be one number or one for each of the {lines} lines, and not negative, but is {value}."
        )
    return np.broadcast_to(alpha, lines).copy()


def damas_nnls(
    csm: Any,
    grid: Any,
    W: Any = "conventional",
    *,
    alpha: Any = "discrepancy",
    tau: float = 1.5,
    bound_power: bool = False,
    max_iterations: int = 3000,
    optimality: float | None = None,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Minimise ‖Hq − I‖² + α‖q‖² over q ≥ 0, and return q / (4πr)², (F, N) in Pa², with a `report`.

    alpha: a number, or (F,); "discrepancy" for each line's largest α with ‖Hq − I‖ ≤ τδ, where δ² = Σ Var I_n;
        "discrepancy-band" to do that once for each third octave, at its centre.
    bound_power: require Σ q |g|² to be no more than the microphones heard. Use it whenever levels are summed.
    max_iterations: for each α.  optimality: the gap at which to stop; 1e-10 in double and 2e-6 in single.
    """
    limits, tau = _limits(bound_power, max_iterations, optimality), number(tau, "tau", above=0)
    if isinstance(alpha, str):
        choice(alpha, "alpha, unless a number,", _SEARCHES)
    with imaging("damas_nnls", csm, grid, W, options) as call:
        rule = _SEARCHES[alpha] if isinstance(alpha, str) else _alphas(alpha, call.problem.shape[0])
        values, report = compute_damas_nnls(call.problem, call.run, rule, tau, limits)
        return call.source_map(
            values, report=report, alpha=alpha if isinstance(alpha, str) else rule, tau=tau, **vars(limits)
        )


def cmf(
    csm: Any,
    grid: Any,
    W: Any = "conventional",
    *,
    alpha: Any = 0.0,
    bound_power: bool = False,
    max_iterations: int = 3000,
    optimality: float | None = None,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Fit the CSM: minimise ⟨E, E⟩ / mean⟨G_n, G_n⟩ + α‖q‖² over q ≥ 0, with E = C − Σ q_n G_n.

    Returns q / (4πr)², (F, N) in Pa², with a `report`. `alpha` is a number or (F,); the rest is as in `damas_nnls`.
    """
    limits = _limits(bound_power, max_iterations, optimality)
    with imaging("cmf", csm, grid, W, options) as call:
        alphas = _alphas(alpha, call.problem.shape[0])
        values, report = compute_cmf(call.problem, call.run, alphas, limits)
        return call.source_map(values, report=report, alpha=alphas, **vars(limits))


def damas(
    csm: Any,
    grid: Any,
    W: Any = "conventional",
    *,
    sweeps: int = 100,
    relaxation: float = 1.0,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Sweep q_n ← max(0, q_n + ω (I_n − (Hq)_n)), and return q / (4πr)², (F, N) in Pa², with a `report`.

    sweeps: how many; as is usual, they end long before convergence.  relaxation: ω, between 0 and 2.
    """
    sweeps, relaxation = whole(sweeps, "sweeps"), number(relaxation, "relaxation", above=0, most=1.99)
    with imaging("damas", csm, grid, W, options) as call:
        values, report = compute_damas(call.problem, call.run, sweeps, relaxation)
        return call.source_map(values, report=report, sweeps=sweeps, relaxation=relaxation)


def clean_sc(
    csm: Any,
    grid: Any,
    W: Any = "conventional",
    *,
    gain: float = 0.6,
    max_iterations: int = 200,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Move a share `gain` of what is coherent with the peak into a source there, until the CSM no longer shrinks.

    Returns the sources, (F, N) in Pa², with a `report`.
    """
    gain, limit = number(gain, "gain", above=0, most=1), whole(max_iterations, "max_iterations")
    with imaging("clean_sc", csm, grid, W, options) as call:
        values, report = compute_clean_sc(call.problem, call.run, gain, limit)
        return call.source_map(values, report=report, gain=gain, max_iterations=limit)
