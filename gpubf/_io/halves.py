"""Complex arrays that a file keeps as a real and an imaginary half."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpubf._io.items import Variable, complex_from, holder_of, key_of, leaf_of
from gpubf._io.variables import Variables

_SPELLINGS = (
    ("realpart", ("imagpart", "imaginarypart")),
    ("real", ("imag", "imaginary", "im", "img")),
    ("re", ("im", "imag")),
    ("r", ("i",)),
)


@contextmanager
def _both(real: Variable, imaginary: Variable) -> Iterator[np.ndarray]:
    yield complex_from(real.read().real, imaginary.read().real)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two halves, and the variable that they make."""

    joined: Variable
    real: Variable
    imaginary: Variable

    def is_called(self, name: str) -> bool:
        """Tell whether a name is that of the whole or of either half."""
        return any(each.is_called(name) for each in (self.joined, self.real, self.imaginary))


def _partner_keys(leaf: str) -> Iterator[tuple[str, str]]:
    """Yield (the name without its word for "real", the key that the imaginary half would have)."""
    for real, imaginaries in _SPELLINGS:
        for word in re.finditer("_?".join(real), leaf, re.IGNORECASE):
            before, after = leaf[: word.start()], leaf[word.end() :]
            stem = "_".join(filter(None, (before.strip("_ \t"), after.strip("_ \t"))))
            yield from ((stem, key_of(before + imaginary + after)) for imaginary in imaginaries)


def pairs_in(variables: Variables) -> list[Pair]:
    """Return pairs such as `csmReal` and `csmImag`, `re_C` and `im_C`, or `csm/real` and `csm/imag`."""
    arrays = {(holder_of(each.name), each.key): each for each in variables.all if len(each.shape) > 1}
    pairs = []
    for (holder, _), real in arrays.items():
        for stem, key in _partner_keys(leaf_of(real.name)):
            if (imaginary := arrays.get((holder, key))) is not None and imaginary.shape == real.shape:
                name = f"{holder}/{stem}".strip("/") or "csm"
                shape = real.shape[::-1] if real.reversed else real.shape
                joined = replace(real, name=name, shape=shape, open=partial(_both, real, imaginary), reversed=False)
                pairs.append(Pair(joined, real, imaginary))
                break
    return pairs


def is_half(variable: Variable) -> bool:
    """Tell whether a variable's name marks it as just one half."""
    leaf = leaf_of(variable.name)
    return bool(re.search(r"(?i:real|imag(inary)?|(\b|_)(re|im))\s*$|^(?i:real|imag)|[a-z](Re|Im)$", leaf))
