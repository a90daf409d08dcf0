"""The powers of sectors that leak into each other.

With each sector's coefficients c_k and the map m_j of each unit reference, A_kj = Σ_n c_kn m_jn and S_k = Σ_n c_kn I_n.
The powers solve A p = S. They are sums over the map again, and so have its error bars.
"""

from dataclasses import dataclass

import numpy as np

from gpubf._engine.batch import Batch, kept_line_bytes
from gpubf._engine.imager import Imager
from gpubf._engine.integration import (
    Integrated,
    leaves_a_source_out,
    reference_bytes,
    reference_coefficients,
    std_of_sum,
)
from gpubf._engine.problem import Problem
from gpubf._engine.reference import clean_reference
from gpubf._engine.run import Run
from gpubf._engine.schedule import over_lines
from gpubf._propagation.steering import Field

_SWEEPS = 3  # over the references that come from the map. Each sees the map less the others' last estimates
_SINGULAR = 1e-9  # of A's largest singular value
_LOST = 1e-3  # of a unit reference: with a larger error in its own power, A is singular
_GAIN_ERROR, _PHASE_ERROR = 0.115, 0.175  # 1 dB and 10°, as microphones have that are calibrated at one frequency
_POINT_BYTES = 96  # as for one sector


@dataclass(frozen=True, eq=False)
class Member:
    """One sector. `inside` (n,) marks its points among the problem's, which are those of all sectors."""

    inside: np.ndarray
    reference: Field | None  # points that share the reference's power equally. None takes it from the map
    reaches_out: bool  # the reference goes on beyond the sector


@dataclass(frozen=True, eq=False)
class Separated:
    """What was `found` for each of K sectors, and how far it can be trusted. The arrays are (K, F).

    `inflation` is the diagonal of A⁻¹, which is 1 for a sector whose reference looks like no other. `scatter` is the
    standard deviation of its power under usual errors of the microphones, as the paper's I. `cover` is the power
    at which its map would peak as high as the others' lobes in it, of those that a reference from the map confuses
    with it. `partial` marks where a source lies beside a given reference.
    """

    found: list[Integrated]
    inflation: np.ndarray
    scatter: np.ndarray
    cover: np.ndarray
    partial: np.ndarray


class _System:
    """A batch's sectors, on the host: maps m and coefficients c, both (F, K, n), for a map (F, n)."""

    def __init__(self, imager: Imager, members: list[Member], values: np.ndarray) -> None:
        self._imager, self._members, self._values = imager, members, values
        shape = (len(values), len(members), values.shape[1])
        self.m, self.c, self.shares = np.zeros((3, *shape))
        self.powers, self.clear = np.zeros(shape[:2]), np.zeros(shape[:2], bool)

    def without_others(self, index: int) -> np.ndarray:
        """Return the map less the other sectors' sources."""
        others = np.maximum(self.powers, 0) * (np.arange(len(self._members)) != index)
        return self._values - np.einsum("fk,fkn->fn", others, self.m)

    def set_reference(self, index: int) -> None:
        """Find one sector's m and c."""
        imager = self._imager
        member = self._members[index]
        download = self._imager.backend.download
        if member.reference is None:
            image = imager.backend.upload(self.without_others(index), imager.dtype)
            found = clean_reference(imager, image, within=member.inside)
            self.shares[:, index], self.clear[:, index] = download(found.shares), download(found.clear)
            self.m[:, index] = download(found.psf)
            lobe_only = self.clear[:, index]
        else:
            self.m[:, index] = download(imager.map_of_matrix(imager.csm_of_reference(member.reference)))
            lobe_only = np.full(len(self._values), member.reaches_out)
        own = reference_coefficients(self.m[:, index, member.inside], lobe_only, from_map=member.reference is None)
        self.c[:, index, member.inside] = own

    def cover(self, index: int) -> np.ndarray:
        """Return a sector's `Separated.cover`, (F,). Lobes count unless both references are given."""
        member = self._members[index]
        rough = np.array([member.reference is None or other.reference is None for other in self._members])
        rough[index] = False
        m = self.m[:, :, member.inside]
        lobes = np.einsum("fk,fkn->fn", np.maximum(self.powers, 0) * rough, m)
        return np.abs(lobes).max(axis=1) / np.abs(m[:, index]).max(axis=1)

    def solve(self) -> np.ndarray:
        """Find the powers, and return A⁻¹, (F, K, K)."""
        inverse = np.linalg.pinv(self.c @ self.m.swapaxes(1, 2), _SINGULAR)
        self.powers = np.einsum("fkn,fn->fk", inverse @ self.c, self._values)
        return inverse


def separate(problem: Problem, run: Run, members: list[Member], values: np.ndarray, lines: np.ndarray) -> Separated:
    """Return the powers of the references that together explain a map (F, n), given as the paper's I, at `lines`."""
    count, backend = problem.shape[0], run.backend
    from_map = [index for index, member in enumerate(members) if member.reference is None]
    result = Separated(
        found=[Integrated.empty(problem.shape, with_std=problem.knows_blocks) for _ in members],
        inflation=np.ones((len(members), count)),
        scatter=np.zeros((len(members), count)),
        cover=np.zeros((len(members), count)),
        partial=np.zeros((len(members), count), bool),
    )

    def work(batch: Batch) -> None:
        imager, own = Imager(batch), batch.lines
        batch.keep_tiles()
        image = values[own] / problem.scale[own, None]
        system = _System(imager, members, image)
        for sweep in range(_SWEEPS):
            for index in range(len(members)) if sweep == 0 else from_map:
                system.set_reference(index)
            inverse = system.solve()
        coefficients = inverse @ system.c
        lost = np.abs(np.einsum("fkn,fkn->fk", coefficients, system.m) - 1) > _LOST
        for index, (member, found) in enumerate(zip(members, result.found, strict=True)):
            found.power[own] = imager.unscaled(system.powers[:, index])
            found.coefficients[own] = coefficients[:, index]
            found.shares[own], found.clear[own] = system.shares[:, index], system.clear[:, index]
            on_device = backend.upload(coefficients[:, index], imager.dtype)
            if found.std is not None:
                found.std[own] = std_of_sum(imager, on_device)
            slopes = backend.download(imager.gain_slopes(on_device))
            changes = np.hypot(_GAIN_ERROR * slopes.real, _PHASE_ERROR * slopes.imag)
            result.scatter[index, own] = imager.unscaled(2 * np.linalg.norm(changes, axis=1))
            result.cover[index, own] = imager.unscaled(system.cover(index))
            result.inflation[index, own] = np.where(lost[:, index], np.inf, inverse[:, index, index])
            if member.reference is not None and not member.reaches_out:
                rest = system.without_others(index)[:, member.inside]
                result.partial[index, own] = leaves_a_source_out(rest, system.c[:, index, member.inside])

    line_bytes = kept_line_bytes(problem, run.dtype, _POINT_BYTES * len(members))
    line_bytes += max(reference_bytes(problem, member.reference) for member in members)
    over_lines(problem, run, work, line_bytes=line_bytes, lines=lines)
    return result
