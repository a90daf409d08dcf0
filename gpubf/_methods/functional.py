"""Functional beamforming (Dougherty 2014)."""

from typing import Unpack

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import DIRECT, method
from gpubf._api.options import ImagingOptions
from gpubf._api.source_map import SourceMap
from gpubf._checks import number
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.functional import functional_map
from gpubf._engine.imager import Imager
from gpubf.weights._names import WeightingLike


@method(Gives.FUNCTIONAL_MAP, defaults={"remove_diagonal": False}, agreement=DIRECT)
def functional(
    csm: CsmLike,
    grid: GridLike,
    W: WeightingLike = "conventional",
    *,
    gamma: float = 8,
    **options: Unpack[ImagingOptions],
) -> SourceMap:
    """Map a root of the CSM and raise the map to that power, which lowers the sidelobes. The diagonal is kept.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    W : str, Weighting or array
        The weighting, as in `beamform`.
    gamma : float
        The power γ ≥ 1. Sidelobes fall as it grows.

    Returns
    -------
    SourceMap
        (F, N) in Pa².

    Notes
    -----
    The map is (I(C^(1/γ))·|g|²)^γ / |g|², over (4πr)², where I(X) is `beamform`'s map of a matrix X.

    Examples
    --------
    >>> from gpubf import Grid, functional, simulate
    >>> csm = simulate.blocks(simulate.spiral(32), [simulate.Monopole((0.1, 0, 1))], [3000], noise=0.1)
    >>> peak = functional(csm, Grid.plane((-0.3, 0.3), (-0.3, 0.3), 1, 0.1), gamma=4).peak()
    >>> peak.point.round(2).tolist(), round(peak.db)
    ([0.1, 0.0, 1.0], 94)
    """
    gamma = number(gamma, "gamma", least=1)

    def calculate(imager: Imager) -> Estimate:
        return Estimate(functional_map(imager, imager.csm(), gamma))

    with imaging(functional, csm, grid, W, options) as call:
        return call.source_map(call.estimate(calculate, Work.ONE_PASS), gamma=gamma)
