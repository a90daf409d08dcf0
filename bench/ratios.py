"""The ratios between the rows of one run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bench.scenes import SIZES


@dataclass(frozen=True)
class Figure:
    """A measured figure."""

    name: str
    value: float
    unit: str


_PEERS = ("Acoular", "dense route")


def ratios(rows: list[dict[str, Any]], rates: dict[str, Any]) -> Iterator[Figure]:
    """Yield each figure whose rows were measured."""
    seconds = {(row["size"], row["stage"], row["by"]): row["seconds"] for row in rows}
    for (size, stage, peer), theirs in seconds.items():
        for precision in ("double", "single"):
            if peer in _PEERS and (ours := seconds.get((size, stage, f"numpy {precision}"))):
                yield Figure(f"{stage} ({size}, {precision}): speed against {peer}", theirs / ours, "×")
    if plain := seconds.get(("large", "conventional", "numpy double")):
        for stage in ("iv-d", "iv-f", "likelihood fit"):
            if weighted := seconds.get(("large", stage, "numpy double")):
                yield Figure(f"{stage} (large, double): time against conventional", weighted / plain, "×")
    if taken := seconds.get(("measured", "conventional", "numpy double")):
        size135 = SIZES["measured"]
        share = 100 * size135.mics**2 * len(size135.grid) * size135.lines / taken / rates["numpy double"]["flops"]
        name = "conventional (measured, double): share of the GEMM rate"
        yield Figure(f"{name}, as the complex product's 8M² a point", 8 * share, " %")
        yield Figure(f"{name}, as the 4M² executed", 4 * share, " %")
