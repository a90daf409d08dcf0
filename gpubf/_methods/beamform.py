"""The weighted map."""

from typing import Unpack

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import DIRECT, method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf.weights._names import WeightingLike


@method(Gives.LINEAR_MAP, agreement=DIRECT)
def beamform(
    csm: CsmLike, grid: GridLike, W: WeightingLike = "conventional", **options: Unpack[ImagingOptions]
) -> SourceMap:
    """Map cross spectra: for each point, the power of the monopole there that best explains them.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross-spectral matrix C in Pa². A bare array needs `mics` and `frequencies`.
    grid : Grid, or array (N, 3)
        The focus points in metres. A complex array, (N, M) or (F, N, M), is taken as steering vectors of points that
        have no places, and the result is then I itself.
    W : str, Weighting or array
        "conventional", "iv-d", "iv-f", "iv-f-robust", "iv-model", "capon", an object of `gpubf.weights`, or a dense
        (M², M²) W.

    Returns
    -------
    SourceMap
        I / (4πr)², (F, N) in Pa².

    Notes
    -----
    I = Re⟨vec C, W⁻¹ vec G⟩ / ⟨vec G, W⁻¹ vec G⟩, with G = g gᴴ for a point's steering vector g.

    Examples
    --------
    >>> from gpubf import Grid, beamform, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = beamform(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1), "iv-d").peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    with imaging(beamform, csm, grid, W, options) as call:
        return call.source_map(call.linear_map())
