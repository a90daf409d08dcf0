"""Source power integration: a sector's power is Σ_n c_n I_n / Σ_n c_n m_n, where m is the map of a unit reference."""

from dataclasses import dataclass

import numpy as np

from gpubf._backend import Array
from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.functional import functional_map
from gpubf._engine.imager import Imager
from gpubf._engine.problem import Problem
from gpubf._engine.reference import clean_reference
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._errors import InputError, warn
from gpubf._propagation.steering import Field
from gpubf.weights._weighting import TOLERATED_DB

_CANCELLED = 0.5  # of the PSF's positive part: below that, its sum is mostly the difference of two large ones
_MAIN_LOBE_DB = 10
# A reference of grid points is wider than the source between them. Where few points sample the lobe, its top alone
# would read up to 1.4 dB high, so its skirts count too.
_FEW_POINTS, _COARSE_LOBE_DB = 25, 20
_LEFT_OUT = 0.3  # of the peak that is counted: a value outside the main lobe that is another source
_LEAST_RATIO = 1e-10  # 100 dB, which also stands for a power that is negative
_POINT_BYTES = 96  # the map, the PSF, the gains, the shares and the coefficients, with their temporaries
_VECTOR_BYTES = 32  # for each microphone and point of a reference: g and its weighted copy, in double


@dataclass(frozen=True, eq=False)
class Integral:
    """What to integrate. The problem's points are those of the sector, and `lines` those that are wanted."""

    lines: np.ndarray
    values: np.ndarray  # (F, n): the sector's map, as the paper's I
    reference: Field | None  # points that share the reference's power equally. None takes it from the map
    reaches_out: bool  # the reference goes on beyond the sector
    dynamic_range: float | None
    gamma: float | None  # of a functional map, whose PSF is its own


@dataclass(frozen=True, eq=False)
class Integrated:
    """The reference's power (F,) as the paper's I, and its standard deviation where it is linear and J is known.

    It is Σ_n c_n I_n, with the `coefficients` c (F, n). A reference from the map has `shares` (F, n), and `clear` (F,)
    marks the lines where it stands above the noise.
    """

    power: np.ndarray
    std: np.ndarray | None
    coefficients: np.ndarray
    shares: np.ndarray
    clear: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, int], *, with_std: bool) -> "Integrated":
        return cls(
            power=np.zeros(shape[0]),
            std=np.zeros(shape[0]) if with_std else None,
            coefficients=np.zeros(shape),
            shares=np.zeros(shape),
            clear=np.zeros(shape[0], bool),
        )


def within_range(values: np.ndarray, dynamic_range: float) -> np.ndarray:
    """Return booleans (F, n): where powers lie within so many dB of their line's highest."""
    return values >= 10 ** (-dynamic_range / 10) * values.max(axis=1, keepdims=True)


def _normalised(kept: np.ndarray, counted: np.ndarray, psf: np.ndarray) -> np.ndarray:
    total = (psf * counted).sum(axis=1, keepdims=True)
    if not (total > 0).all():
        raise InputError("The reference source leaves no trace in the sector. Place source= inside the sector.")
    return kept / total


def reference_coefficients(psf: np.ndarray, lobe_only: np.ndarray, *, from_map: bool) -> np.ndarray:
    """Return c (F, n) with Σ c_n m_n = 1, for a reference's map m. `lobe_only` (F,) keeps it to the main lobe."""
    whole = ~lobe_only & (psf.sum(axis=1) >= _CANCELLED * np.maximum(psf, 0).sum(axis=1))
    lobe = within_range(psf, _MAIN_LOBE_DB)
    if from_map:
        coarse = lobe_only & (lobe.sum(axis=1) < _FEW_POINTS)
        lobe[coarse] = within_range(psf[coarse], _COARSE_LOBE_DB)
    kept = whole[:, None] | lobe
    return _normalised(kept, kept, psf)


def coefficients_of(
    values: np.ndarray, psf: np.ndarray, lobe_only: np.ndarray, dynamic_range: float | None, *, from_map: bool
) -> np.ndarray:
    """Return c (F, n) such that the power is Σ c_n I_n."""
    if dynamic_range is None:
        return reference_coefficients(psf, lobe_only, from_map=from_map)
    return _normalised(within_range(values, dynamic_range), within_range(psf, dynamic_range), psf)


def leaves_a_source_out(values: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return booleans (F,): where a map (F, n) has another source beside the points that count."""
    counted = coefficients != 0
    inside = np.where(counted, values, 0).max(axis=1)
    outside = np.where(counted, 0, values).max(axis=1)
    return (outside > _LEFT_OUT * inside) & (inside > 0)


def warn_of_sources_left_out(problem: Problem, partial: np.ndarray, sector: str) -> None:
    """Warn of the lines that `leaves_a_source_out` has marked."""
    if partial.any():
        warn(
            f"The PSF sums to nearly zero over {sector} at {problem.name_lines(partial)}, so only the reference's "
            "main lobe was integrated, and other sources in the sector are left out. Use a smaller sector, leave "
            "source= out, or use max_likelihood."
        )


def reference_bytes(problem: Problem, reference: Field | None) -> int:
    """Return the memory that a given reference's vectors take for one line."""
    return 0 if reference is None else _VECTOR_BYTES * problem.spectra.channels * len(reference)


def std_of_sum(imager: Imager, coefficients: Array) -> np.ndarray:
    """Return the scatter of Σ_n c_n I_n, (F,) on the host and as the paper's I, for c (F, n) on the device."""
    variance = imager.backend.download(imager.variance_of_sum(coefficients))
    return imager.unscaled(np.sqrt(np.maximum(variance, 0)))


def _warn_of_functional(problem: Problem, power: np.ndarray, linear: np.ndarray) -> None:
    heard = linear > 0
    ratios = np.divide(power, linear, out=np.ones(len(power)), where=heard)
    errors = 10 * np.log10(np.maximum(ratios, _LEAST_RATIO))
    if (wrong := np.abs(errors) > TOLERATED_DB).any():
        warn(
            f"A functional map gives no level for this sector at {problem.name_lines(wrong)}: it is up to "
            f"{np.abs(errors).max():.1f} dB off that of beamform's map. Integrate that one."
        )


def integrate(problem: Problem, run: Run, integral: Integral) -> Integrated:
    """Return the power of the reference that explains the sector's map."""
    count = problem.shape[0]
    backend, given = run.backend, integral.reference
    has_std = integral.gamma is None and integral.dynamic_range is None and problem.knows_blocks
    result = Integrated.empty(problem.shape, with_std=has_std)
    partial, linear = np.zeros(count, bool), np.zeros(count)

    def coefficients_for(values: np.ndarray, psf: np.ndarray, lobe_only: np.ndarray) -> np.ndarray:
        return coefficients_of(values, psf, lobe_only, integral.dynamic_range, from_map=given is None)

    def work(batch: Batch) -> None:
        imager = Imager(batch)
        lines = batch.lines
        values = integral.values[batch.lines]
        scale = problem.scale[lines, None]
        batch.keep_tiles()
        image = backend.upload(values / scale, imager.dtype) if integral.gamma is None else imager.map()
        if given is None:
            found = clean_reference(imager, image)
            result.shares[lines] = backend.download(found.shares)
            result.clear[lines] = backend.download(found.clear)
            psf, lobe_only = found.psf, result.clear[lines]
            model = None if integral.gamma is None else imager.csm_of(problem.field, result.shares[lines])
        else:
            model = imager.csm_of_reference(given)
            psf = imager.map_of_matrix(model)
            lobe_only = np.full(len(lines), integral.reaches_out)
        if integral.gamma is not None:  # the linear map is integrated too, to judge the functional one by
            plain = backend.download(image) * scale
            blur = backend.download(psf).astype(float)
            linear[lines] = (coefficients_for(plain, blur, lobe_only) * plain).sum(axis=1)
            psf = functional_map(imager, model, integral.gamma)
        coefficients = coefficients_for(values, backend.download(psf).astype(float), lobe_only)
        result.coefficients[lines] = coefficients
        result.power[lines] = (coefficients * values).sum(axis=1)
        if given is not None and not integral.reaches_out and integral.dynamic_range is None:
            partial[lines] = leaves_a_source_out(values, coefficients)
        if result.std is not None:
            result.std[lines] = std_of_sum(imager, backend.upload(coefficients, imager.dtype))

    line_bytes = kept_line_bytes(problem, run.dtype, _POINT_BYTES) + reference_bytes(problem, given)
    over_lines(problem, run, work, line_bytes=line_bytes, lines=integral.lines)
    warn_of_sources_left_out(problem, partial, "this sector")
    _warn_of_functional(problem, result.power, linear)
    return result
