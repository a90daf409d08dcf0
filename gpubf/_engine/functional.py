"""The functional map. It is the engine's, because a sector's level needs the same map of a reference source."""

from gpubf._backend import Array, adjoint
from gpubf._engine.imager import Imager

_ROUNDING = 1e-14  # a root would turn eigenvalues below this into a floor under the map


def functional_map(imager: Imager, C: Array, gamma: float) -> Array:
    """Return (I(C^(1/γ))·|g|²)^γ / |g|², (F, N) in double, for C (F, M, M). Its negative eigenvalues count as zero."""
    backend, xp = imager.backend, imager.xp
    C = C * backend.upload(imager.live[:, None] & imager.live, float)
    powers, vectors = backend.eigh(C)
    powers = xp.where(powers > _ROUNDING * xp.abs(powers[:, -1:]), powers, 0.0)
    root = (vectors * powers[:, None] ** (1 / gamma)) @ adjoint(vectors)
    image = imager.map_of_matrix(root, progress=1).astype(float, copy=False)
    size = imager.steering_power()
    return xp.maximum(image * size, 0) ** gamma / size
