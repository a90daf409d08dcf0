"""Straight rays in still air or uniform flow."""

from dataclasses import dataclass

from gpubf._backend import Array, Backend
from gpubf._propagation.tracer import Tracer


@dataclass(frozen=True)
class UniformFlow(Tracer):
    """With d = microphone − point, the Mach vector m and β² = 1 − |m|²:

    ℓ = sqrt((d·m)² + β²|d|²),      cτ = (ℓ − d·m) / β².
    """

    mach: tuple[float, float, float] = (0, 0, 0)

    def trace(self, backend: Backend, mics: Array, points: Array) -> tuple[Array, Array]:
        return backend.straight_rays(mics, points, self.mach)
