"""What an algorithm may ask of a backend.

Algorithms are written once, with `backend.xp` for plain array work and the methods below for the rest. Device
arrays are C-contiguous, with the lines first and the points last: steering vectors are (F, M, n).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gpubf._backend.budget import Budget

Array = Any  # a NumPy or a CuPy array, whichever the backend makes
Item = TypeVar("Item")
Result = TypeVar("Result")


def complex_of(dtype: DTypeLike) -> np.dtype:
    """Return the complex type with the precision of `dtype`."""
    return np.result_type(dtype, np.complex64)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose over the last two axes."""
    return matrices.swapaxes(-1, -2).conj()  # in this order CuPy writes it out contiguous, as its products need it


def diagonal(matrices: Array) -> Array:
    """Return the real part of the diagonals over the last two axes."""
    return matrices.diagonal(0, -2, -1).real


def folded(matrices: Array) -> Array:
    """Return Re Y + Im Y, which holds all of a Hermitian Y."""
    return matrices.real + matrices.imag


def unfolded(matrices: Array) -> Array:
    """Return the Hermitian matrices (F, M, M) that `folded` gave these for."""
    return matrices * (0.5 + 0.5j) + matrices.swapaxes(1, 2) * (0.5 - 0.5j)


@dataclass(frozen=True)
class Waves:
    """Complex wavenumbers k = 2π·cycles − i·decay: `cycles` (F,) in 1/m, double; `decay` (F,) in Np/m."""

    cycles: Array
    decay: Array
    lossless: bool


@dataclass(frozen=True)
class Rays:
    """R rays from each of n points to each of M microphones: g = Σ_r amplitude_r exp(−ik·path_r).

    `path` is cτ in metres, in double, and `amplitude` is real, in the working precision. Both are (R, M, n).
    """

    path: Array
    amplitude: Array


@dataclass(frozen=True)
class Gaps:
    """The pairs (M, M) that are `kept`, and those of live microphones that are `removed`, as 1 or 0 in double."""

    kept: Array
    removed: Array
    any_pair: bool  # something off the diagonal is removed


class Unstored(ABC):
    """Steering vectors g in single precision that are never in memory: each product makes them anew from their rays."""

    shape: tuple[int, int, int]  # (F, M, n)
    dtype = np.dtype(np.complex64)

    @abstractmethod
    def hermitian_form(self, folded: Array) -> Array:
        """See `Backend.hermitian_form`."""

    @abstractmethod
    def folded_outer_sum(self, weights: Array) -> Array:
        """See `Backend.folded_outer_sum`."""

    @abstractmethod
    def power_form(self, weights: Array) -> Array:
        """Return pᵀ w p with p = |g|², for symmetric w (F or 1, M, M). It is (F, n), or (1, n) for all lines."""

    @abstractmethod
    def projection(self, row: Array, own: Array) -> Array:
        """Return |Σ_m row_m g_m|² + Σ_m own_m |g_m|², (F, n), for a complex row and a real one, each (F, M)."""


# From one ray's path and spreading length ℓ, (1, M, n) in metres, and a distance, to vectors with |g| = distance / ℓ.
Packing = Callable[[Array, Array, float], Unstored]


class Backend(ABC):
    """Memory, linear algebra and the fused kernels of one device."""

    name: str
    device: str
    xp: Any
    budget: Budget
    threads: int
    # Work is queued: looking at a value stalls the device, and many lines at once are faster than one by one.
    queued: bool

    @abstractmethod
    def session(self) -> AbstractContextManager[Any]:
        """Return the context in which a call does all its work."""

    def wide(self) -> AbstractContextManager[Any]:
        """Return a context for a few large products, in which the library does the threading."""
        return nullcontext()

    def map(self, work: Callable[[Item], Result], items: Sequence[Item], most: int | None = None) -> list[Result]:
        """Apply `work` to independent items, at most `most` at a time."""
        return [work(item) for item in items]

    @abstractmethod
    def tile_width(self, point_bytes: float, lines: int, *, wider: bool = False) -> int:
        """Return the points in a tile, when one point of one line needs `point_bytes` of working memory.

        A pass that does little but multiply asks for `wider` tiles.
        """

    def line_groups(self, lines: int) -> list[slice]:
        """Return the lines of a batch that are worked on at once: all of them, or on the CPU one at a time."""
        return [slice(0, lines)] if self.queued else [slice(line, line + 1) for line in range(lines)]

    def describe(self) -> dict[str, Any]:
        """Return what a result records of the machine."""
        return {"backend": self.name, "device": self.device}

    # Memory

    @abstractmethod
    def upload(self, array: np.ndarray, dtype: DTypeLike | None = None) -> Array:
        """Return a contiguous device array, which may share memory with `array` and must not be written."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray:
        """Return a host array, which may share memory with `array`."""

    @abstractmethod
    def landing(self, destination: np.ndarray) -> Array:
        """Return a device array to fill and then `deliver`: on the CPU, the destination itself."""

    @abstractmethod
    def deliver(self, array: Array, destination: np.ndarray) -> None:
        """Bring an array from `landing` to its destination, which is contiguous."""

    @abstractmethod
    def release(self) -> None:
        """Give cached memory back: after an allocation failed, and at the end of a call."""

    # Linear algebra, over a leading axis of lines

    @abstractmethod
    def cholesky(self, matrices: Array, *, certain: bool = False) -> Array:
        """Return lower factors. Raises `numpy.linalg.LinAlgError` if any matrix is not positive definite.

        For matrices that are `certain` to be so, a GPU does not wait to find out.
        """

    @abstractmethod
    def solve_lower(self, factors: Array, right: Array, *, adjoint: bool = False) -> Array:
        """Return L⁻¹ B or L⁻ᴴ B for L (F, K, K) and B (F, K, n) of one dtype."""

    @abstractmethod
    def solve_free(self, matrices: Array, shifts: Array, free: Array, rows: Array) -> Array:
        """Solve (Q + diag(shifts)) x = r for the unknowns that are `free` (F, K), with zeros for the others.

        Q (F, K, K) is symmetric, and r and x are rows (F, n, K), in double. It never waits. A line whose matrix is not
        positive definite gets a meaningless x, and spoils no other.
        """

    @abstractmethod
    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        """Return rising eigenvalues (F, K) and eigenvectors in columns (F, K, K) of Hermitian matrices."""

    @abstractmethod
    def block_spectra(self, samples: Array, window: Array, hop: int, lines: slice, spare: Array | None) -> Array:
        """Return the FFT lines (F, J, M) of the blocks in `samples` (T, M), times each channel's `window` (B, M).

        On the CPU only the last axis is contiguous. An earlier result with no fewer blocks is `spare` memory for it.
        """

    @abstractmethod
    def fft(self, values: Array, size: int) -> Array:
        """Return the FFT along the last axis, padded to `size`. Of real values it has only the lines up to Nyquist."""

    @abstractmethod
    def irfft(self, lines: Array, size: int) -> Array:
        """Return the `size` real values whose FFT along the last axis has these lines, and zeros above them."""

    # Kernels

    @abstractmethod
    def straight_rays(self, mics: Array, points: Array, mach: tuple[float, float, float]) -> tuple[Array, Array]:
        """Return cτ and ℓ, (1, M, n) in metres, from points (n, 3) to microphones (M, 3) in a uniform flow."""

    @abstractmethod
    def refracted_rays(self, mics: Array, points: Array, mach: float) -> tuple[Array, Array]:
        """Return the same through a shear layer at z = 0, below which the air flows along x."""

    @abstractmethod
    def jet_rays(self, mics: Array, points: Array, radius: float, mach: float) -> tuple[Array, Array]:
        """Return the same out of a round jet that flows along the z axis."""

    @abstractmethod
    def rotating_rays(self, mics: Array, points: Array, twist: float, mach: float) -> tuple[Array, Array]:
        """Return the same where all turn round the z axis with Ω/c = `twist` in rad/m, in a flow along it."""

    def packing(self, cycles: np.ndarray, decay: np.ndarray, longest: float) -> Packing | None:
        """Return what makes `Unstored` vectors, for host waves (F,) and paths up to `longest`, if the backend can."""
        return None

    @abstractmethod
    def steer_each(self, rays: Rays, waves: Waves) -> Array:
        """Return g, (F, M, S), where each line has S points of its own. The rays are (R, M, F·S)."""

    @abstractmethod
    def steer(self, rays: Rays, waves: Waves) -> Array:
        """Return the steering vectors g, (F, M, n), in the precision of the rays' amplitudes."""

    def steer_in_turn(self, rays: Rays, waves: Waves) -> Iterator[Array]:
        """Yield the same for each of `line_groups`. Each g is valid until the next is asked for."""
        yield self.steer(rays, waves)

    @abstractmethod
    def hermitian_form(self, folded: Array, h: Array) -> Array:
        """Return hᴴ Y h, (F, n), for h (F, M, n), given the real `folded` = Re Y + Im Y of a Hermitian Y.

        Re Y is symmetric and Im Y antisymmetric, so hᴴ Y h = Re[(1 + i) hᴴ (Re Y + Im Y) h]: one real product
        with half the operations of the complex one. h may be `Unstored`.
        """

    @abstractmethod
    def folded_outer_sum(self, h: Array, weights: Array) -> Array:
        """Return Re Z + Im Z, (F, M, M), of Z = Σ_n w_n h_n h_nᴴ, for h (F, M, n) and real weights (F, n).

        That holds all of the Hermitian Z, and is one real product, as in `hermitian_form`. h may be `Unstored`.
        """

    @abstractmethod
    def column_dot(self, a: Array, b: Array) -> Array:
        """Return Σ_m a[f, m, n] b[f, m, n], (F, n), of real arrays. `a` may have one line for all."""

    @abstractmethod
    def signed_power(self, z: Array, positive: int) -> Array:
        """Return Σ_r ±|z[f, r, ...]|², the first `positive` terms with a plus."""

    def gram(self, a: Array) -> Array:
        """Return aᵀa, (F, K, K), for a real a (F, J, K)."""
        return a.swapaxes(1, 2) @ a

    def power(self, z: Array) -> Array:
        """Return |z|² of a complex array with a leading axis of lines."""
        return self.signed_power(z[:, None], 1)

    def row_power(self, z: Array) -> Array:
        """Return Σ |z|² over the last axis, of a complex array with a leading axis of lines."""
        return self.power(z).sum(axis=-1)

    @abstractmethod
    def pack_pairs(self, g: Array, first: Array, second: Array, scale: Array) -> Array:
        """Return Re(scale[p] g[f, first[p], n] conj(g[f, second[p], n])), (F, P, n)."""

    @abstractmethod
    def pair_covariance(self, csm: Array, pseudo: Array, first: Array, second: Array, scale: Array) -> Array:
        """Return the Gaussian covariance (F, P, P) of the coordinates of `pack_pairs`, in double."""

    @abstractmethod
    def pair_weights(self, variances: Array, levels: Array, kept: Array) -> tuple[Array, Array]:
        """Return the weights 1/v (F, M, M) of the pairs where `kept` is 1, with a largest of 1, and 0 elsewhere.

        With them comes each line's largest levels_m·levels_l / v_ml of those pairs, (F,). All is in double.
        """

    @abstractmethod
    def coherent_source(
        self, D: Array, g: Array, gaps: Gaps, gain: float, norm: Array, going: Array
    ) -> tuple[Array, Array]:
        """Take h hᴴ from the kept pairs of D (F, M, M) in place. Return h (F, M, 1) and the new ‖D‖ (F,), in double.

        h hᴴ is `gain` times the part of D that is coherent with g (F, M, 1). `going` (F,) is 1 or 0, and is cleared
        where there is no such part, or ‖D‖ does not fall below `norm`. A line that is not going has h = 0.
        """

    @abstractmethod
    def take_source(
        self, image: Array, sensitivity: Array, drop: Array, q: Array, peak: Array, going: Array
    ) -> tuple[Array, Array]:
        """Take `drop` from `image` and add its level at `peak` (F,) to q, all (F, n), where a line is `going`.

        A line stops going unless both are positive at its peak. Return that level or 0, and where image·sensitivity
        peaks now, each (F,).
        """

    @abstractmethod
    def projected_step(
        self,
        x: Array,
        y: Array,
        gradient: Array,
        age: Array,
        step: Array,
        alpha: Array,
        bound: tuple[Array, Array] | None,
    ) -> None:
        """Take one accelerated, restarted step in place; `kernels/solvers.cu` states it.

        x, y and gradient are (F, N); age, step and alpha (F,); `bound` is (cost (F, N), budget (F,)).
        """

    @abstractmethod
    def gauss_seidel(self, columns: Array, q: Array, residual: Array, relaxation: float, start: int) -> None:
        """Relax unknowns start … start + S in place, given their columns (F, S, N); q and residual are (F, N)."""
