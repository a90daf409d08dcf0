"""MUSIC (Schmidt 1986): a source's steering vector is orthogonal to the eigenvectors of the noise."""

from typing import Unpack

import numpy as np

from gpubf._api.arguments import CsmLike, GridLike
from gpubf._api.imaging import imaging
from gpubf._api.meaning import Gives
from gpubf._api.methods import method
from gpubf._api.options import SubspaceOptions, with_the_diagonal
from gpubf._api.source_map import SourceMap
from gpubf._backend import adjoint
from gpubf._checks import whole
from gpubf._engine.estimate import Estimate, Work
from gpubf._engine.imager import Imager
from gpubf._engine.subspace import Subspaces
from gpubf._errors import warn

_FAINTEST = 0.01  # of the largest eigenvalue. Echoes fill those below, and would leave no noise to compare with
# Shares of |g|² that lie in the noise subspace.
_ROUNDING = 1e-10  # a CSM without noise leaves less, and peaks would differ by rounding alone
_HELD_IN_SINGLE = 1e-2  # a smaller one keeps under five digits there
_NO_SOURCE = 0.7  # a sidelobe leaves more


def _picture(imager: Imager, subspaces: Subspaces, least: np.ndarray) -> Estimate:
    """Return the picture, and put each line's least share into `least`. A line with no source stays empty."""
    backend = imager.backend
    subspace = subspaces.of(imager)
    noise = subspace.vectors * backend.upload(~subspace.is_sound[:, None], float)
    share = imager.map_of_matrix(noise @ adjoint(noise), progress=1) * imager.steering_power()
    lowest = backend.download(share.min(axis=1))
    imager.require_double(lowest < _HELD_IN_SINGLE)
    least[imager.lines] = np.where(subspace.clear > 0, lowest, 0)  # noise alone has a warning of its own
    picture = backend.upload(subspace.count[:, None] > 0, imager.dtype) / imager.xp.maximum(share, _ROUNDING)
    return Estimate(picture, subspace.report())


@method(Gives.PICTURE)
def music(csm: CsmLike, grid: GridLike, *, count: int | None = None, **options: Unpack[SubspaceOptions]) -> SourceMap:
    """Show where the steering vectors fit the CSM's strongest eigenvectors. That gives places, but no levels.

    It separates incoherent sources within one main lobe. It needs the whole CSM, with its diagonal.

    Parameters
    ----------
    csm : CrossSpectra, or array (M, M) or (F, M, M)
        The cross spectra in Pa², as in `beamform`.
    grid : Grid, or array (N, 3)
        The focus points in metres, as in `beamform`.
    count : int, optional
        The number of incoherent sources, or by default of each line's eigenvalues that stand above the noise and
        within 20 dB of the largest. It must be below the number of microphones.

    Returns
    -------
    SourceMap
        A picture, (F, N), which reaches 1 in each line that has a source. `report.iterations` has each line's count.

    Notes
    -----
    With the eigenvectors v_i of C by falling eigenvalue, and K = count, the picture is |g|² / Σ_{i>K} |v_iᴴ g|².
    A peak's height says how well the point fits a source, and not how loud that is.

    Examples
    --------
    >>> from gpubf import Grid, music, simulate
    >>> pair = [simulate.Monopole((x, 0, 1)) for x in (-0.05, 0.05)]
    >>> csm = simulate.blocks(simulate.spiral(32), pair, [1500], noise=0.1)
    >>> (music(csm, [(-0.05, 0, 1), (0, 0, 1), (0.05, 0, 1)], count=2).db > -10).tolist()
    [[True, False, True]]
    """
    count = None if count is None else whole(count, "count")
    with imaging(music, csm, grid, "conventional", with_the_diagonal(options)) as call:
        subspaces = Subspaces(call.problem, count, "music", faintest=_FAINTEST)
        least = np.zeros(call.problem.shape[0])
        found = call.estimate(lambda imager: _picture(imager, subspaces, least), Work.ONE_PASS)
        subspaces.warn_of_count()
        if (unfit := least > _NO_SOURCE).any():
            warn(
                f"No point of the grid fits the sound at {call.problem.name_lines(unfit)}, so the peaks of music may "
                "be sidelobes. Enlarge the grid, use a smaller step, or check the geometry and the medium."
            )
        return call.source_map(found, count=count)
