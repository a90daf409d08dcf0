"""Straight rays in still air or uniform flow."""

from collections.abc import Sequence

from gpubf._backend import Array, Backend


def uniform_flow(backend: Backend, mics: Array, points: Array, mach: Sequence[float]) -> tuple[Array, Array]:
    """Return the path cτ and the spreading length R, (M, n) in metres, with g = exp(−ik·cτ) / (4πR).

    With d = microphone − point and β² = 1 − |m|²:  R = sqrt((d·m)² + β²|d|²),  cτ = (R − d·m) / β².
    """
    square: Array = None
    along = 0.0
    for axis, component in enumerate(mach):
        d = mics[:, axis, None] - backend.xp.ascontiguousarray(points[:, axis])
        if component:
            along = along + component * d
        d *= d
        square = d if square is None else backend.xp.add(square, d, out=square)
    if not any(mach):
        distance = backend.xp.sqrt(square, out=square)
        return distance, distance
    beta2 = 1 - sum(component**2 for component in mach)
    spreading = backend.xp.sqrt(along * along + beta2 * square)
    return (spreading - along) / beta2, spreading
