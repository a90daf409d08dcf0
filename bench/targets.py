"""The ratios that gpubf aims for, taken from the rows of one run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bench.workloads import SIZES


@dataclass(frozen=True)
class Figure:
    """A measured figure, and its target if it has one."""

    name: str
    value: float
    unit: str
    least: float | None = None
    most: float | None = None


# size, stage, the peer, the precision, and how many times as fast
_AGAINST_PEERS = (
    ("large", "conventional", "Acoular", "double", 4),
    ("large", "conventional", "Acoular", "single", 8),
    ("large", "spectra", "Acoular", "double", 5),
    ("large", "CLEAN-SC", "Acoular", "double", 3),
    ("synthetic", "PSF", "Acoular", "double", 40),
    ("synthetic", "DAMAS-NNLS", "Acoular", "double", 10),
    ("synthetic", "iv-f", "dense route", "double", 1000),
    ("synthetic", "iv-f", "dense route", "single", None),
    ("synthetic", "iv-f, diagonal kept", "dense route", "double", None),
)


def ratios(rows: list[dict[str, Any]], rates: dict[str, Any]) -> Iterator[Figure]:
    """Yield each figure whose rows were measured."""
    seconds = {(row["size"], row["stage"], row["by"]): row["seconds"] for row in rows}
    for size, stage, peer, precision, least in _AGAINST_PEERS:
        if theirs := seconds.get((size, stage, peer)):
            ours = seconds[size, stage, f"numpy {precision}"]
            yield Figure(f"{stage} ({size}, {precision}): speed against {peer}", theirs / ours, "×", least=least)
    if plain := seconds.get(("large", "conventional", "numpy double")):
        for stage, most in (("iv-d", 1.5), ("iv-f", 20), ("likelihood fit", 100)):
            if weighted := seconds.get(("large", stage, "numpy double")):
                yield Figure(f"{stage} (large, double): time against conventional", weighted / plain, "×", most=most)
    if taken := seconds.get(("measured", "conventional", "numpy double")):
        size135 = SIZES["measured"]
        share = 100 * size135.mics**2 * len(size135.grid) * size135.lines / taken / rates["numpy double"]["flops"]
        name = "conventional (measured, double): share of the GEMM rate"
        yield Figure(f"{name}, as the complex product's 8M² a point", 8 * share, " %", least=75)
        yield Figure(f"{name}, as the 4M² executed", 4 * share, " %")
