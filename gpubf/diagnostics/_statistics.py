"""The assumptions behind the weightings, as one figure for each line, (F,)."""

import numpy as np

from gpubf._api.spectra import CrossSpectra
from gpubf._errors import InputError
from gpubf._spectra.cross import Spectra
from gpubf.weights._gaussian import require_pseudo
from gpubf.weights._weighting import check_blocks

LEAST_TESTED_BLOCKS = 8  # for the Anderson-Darling test
_CRITICAL = 0.752  # 5 % point of the corrected statistic, with mean and variance estimated (D'Agostino and Stephens)


def _heard(csm: CrossSpectra) -> Spectra:
    if not isinstance(csm, CrossSpectra):
        raise InputError(f"This figure needs a CrossSpectra, but got {type(csm).__name__}. Call cross_spectra first.")
    spectra = csm._spectra
    if (silent := ~spectra.matrix.any(axis=(1, 2))).any():
        raise InputError(f"No channel has any power in {spectra.name_line(int(silent.argmax()))}. Leave it out.")
    return spectra


def _squares(matrices: np.ndarray) -> np.ndarray:
    return (np.abs(matrices) ** 2).sum(axis=(1, 2))


def zero_mean(csm: CrossSpectra) -> np.ndarray:
    """Measure how far the blocks' mean is from zero.

    Parameters
    ----------
    csm : CrossSpectra
        With its blocks.

    Returns
    -------
    ndarray (F,)
        sqrt(Σ_m |mean p_m|² / Σ_m (mean |p_m|)²): about 1/√J for J zero-mean blocks, and 1 for a locked tone.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [], [2000], noise=1, n_blocks=10000)
    >>> diagnostics.zero_mean(csm).round(1).tolist()
    [0.0]
    """
    blocks = check_blocks(_heard(csm), "zero_mean")
    return np.linalg.norm(blocks.mean(axis=1), axis=1) / np.linalg.norm(np.abs(blocks).mean(axis=1), axis=1)


def anderson_darling(csm: CrossSpectra) -> np.ndarray:
    """Test whether the blocks are Gaussian.

    Parameters
    ----------
    csm : CrossSpectra
        With 8 blocks or more.

    Returns
    -------
    ndarray (F,)
        The share of microphones whose real and imaginary parts both pass at 5 %; ideally 0.9.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [], [2000], noise=1, n_blocks=10000)
    >>> diagnostics.anderson_darling(csm).round(1).tolist()
    [0.9]
    """
    from scipy.special import log_ndtr

    blocks = check_blocks(_heard(csm), "anderson_darling")
    if (count := blocks.shape[1]) < LEAST_TESTED_BLOCKS:
        raise InputError(
            f"The Anderson-Darling test needs {LEAST_TESTED_BLOCKS} blocks or more, but there are {count}. Use shorter "
            "blocks."
        )
    odd = 2 * np.arange(count) + 1
    result = np.empty(len(blocks))
    for line, own in enumerate(blocks):
        x = np.sort(np.ascontiguousarray(own).view(float), axis=0)  # real and imaginary parts side by side
        spread = x.std(axis=0, ddof=1)
        z = (x - x.mean(axis=0)) / np.where(spread > 0, spread, 1)
        statistic = -count - odd @ (log_ndtr(z) + log_ndtr(-z[::-1])) / count
        corrected = statistic * (1 + 0.75 / count + 2.25 / count**2)
        result[line] = (corrected < _CRITICAL).reshape(-1, 2).all(axis=1).mean()
    return result


def properness(csm: CrossSpectra) -> np.ndarray:
    """Measure the pseudo-CSM P against the CSM C.

    Parameters
    ----------
    csm : CrossSpectra
        With its pseudo-CSM.

    Returns
    -------
    ndarray (F,)
        ‖P‖_F / ‖C‖_F. At 0 the blocks are proper, and iv-f is Capon's method.

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [], [2000], noise=1, n_blocks=10000)
    >>> diagnostics.properness(csm).round(1).tolist()
    [0.0]
    """
    spectra = _heard(csm)
    return np.sqrt(_squares(require_pseudo(spectra, "properness")) / _squares(spectra.matrix))


def whiteness(csm: CrossSpectra) -> np.ndarray:
    """Measure how far the covariance Σ of the cross spectra is from white.

    Parameters
    ----------
    csm : CrossSpectra
        With its pseudo-CSM P.

    Returns
    -------
    ndarray (F,)
        min_a ‖Σ − aI‖_F / ‖Σ‖_F. At 0 the noise is white, and no weighting beats the conventional one.

    Notes
    -----
    It takes O(M³), since tr Σ = (tr C)² + ‖P‖², and ‖Σ‖² = ‖C‖⁴ + ‖P‖⁴ + 2 Re tr(CP·conj(CP)).

    Examples
    --------
    >>> from gpubf import diagnostics, simulate
    >>> csm = simulate.blocks(simulate.spiral(16), [], [2000], noise=1, n_blocks=10000)
    >>> diagnostics.whiteness(csm).round(1).tolist()
    [0.1]
    """
    spectra = _heard(csm)
    level = np.abs(spectra.matrix).max(axis=(1, 2), keepdims=True)
    C, P = spectra.matrix / level, require_pseudo(spectra, "whiteness") / level
    mixed = C @ P
    square = _squares(C) ** 2 + _squares(P) ** 2 + 2 * (mixed * mixed.conj().swapaxes(1, 2)).real.sum(axis=(1, 2))
    trace = np.trace(C, axis1=1, axis2=2).real ** 2 + _squares(P)
    return np.sqrt(np.maximum(1 - trace**2 / (spectra.channels**2 * square), 0))
