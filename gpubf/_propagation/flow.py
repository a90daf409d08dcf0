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
        xp = backend.xp
        square: Array = None
        along = 0.0
        for axis, component in enumerate(self.mach):
            d = mics[None, :, axis, None] - xp.ascontiguousarray(points[:, axis])
            if component:
                along = along + component * d
            d *= d
            square = d if square is None else xp.add(square, d, out=square)
        if not any(self.mach):
            distance = xp.sqrt(square, out=square)
            return distance, distance
        beta2 = 1 - sum(component**2 for component in self.mach)
        spreading = xp.sqrt(along * along + beta2 * square)
        return (spreading - along) / beta2, spreading
