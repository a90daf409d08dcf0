"""Weightings: the matrix W of ⟨A, B⟩ = vec(B)ᴴ W⁻¹ vec(A).

Arrays are the paper's W, never its inverse, in column-major order (entry (m, l) has index m + M·l) and before any
pair is removed. Each may have a leading axis of lines. Scaling W changes nothing.
"""

from gpubf.weights._dense import Dense
from gpubf.weights._diagonal import Diagonal
from gpubf.weights._gaussian import covariance
from gpubf.weights._ivf import IVF
from gpubf.weights._low_rank import LowRank
from gpubf.weights._rab import RAB
from gpubf.weights._sample import SampleCovariance
from gpubf.weights._shading import Shading
from gpubf.weights._weighting import Weighting

__all__ = ["IVF", "RAB", "Dense", "Diagonal", "LowRank", "SampleCovariance", "Shading", "Weighting", "covariance"]
