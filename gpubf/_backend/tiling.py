"""Cut work into tiles, and cut a tile again when memory runs out."""

import math
from collections.abc import Callable

from gpubf._backend.protocol import Backend, Result
from gpubf._errors import BackendError

_IN_CACHE_BYTES = 2**19  # the array that a short NumPy loop works on; its temporaries take as much again
_LEAST_SHARE = 64  # items that are worth waking a thread for


class TileTooLarge(BackendError, MemoryError):
    """Not even one item fits. A caller that holds a larger batch may catch it and halve that."""


def in_cache(item_bytes: int) -> int:
    """Return how many items a loop on the CPU should take at once."""
    return max(1, _IN_CACHE_BYTES // item_bytes)


def spans(count: int, width: int, threads: int = 1) -> list[slice]:
    """Cut range(count) into even spans of at most `width`, as many as keep `threads` equally busy."""
    tiles = math.ceil(count / width)
    if tiles > 1 or count >= _LEAST_SHARE * threads:
        tiles = min(count, math.ceil(tiles / threads) * threads)
    return [slice(count * i // tiles, count * (i + 1) // tiles) for i in range(tiles)]


def over_tiles(
    backend: Backend, count: int, width: int, work: Callable[[slice], Result], *, threads: int | None = None
) -> list[Result]:
    """Return `work(span)` for spans that cover range(count), in order, on up to `threads` threads.

    A span that runs out of memory is halved, and so are those after it: `work` must be safe to repeat.
    """
    limit = width

    # A loop, because a closure that calls itself would keep `work` and its arrays until the next garbage collection.
    def attempt(whole: slice) -> list[Result]:
        nonlocal limit
        results, start = [], whole.start
        while start < whole.stop:
            size = min(limit, whole.stop - start)
            try:
                results.append(work(slice(start, start + size)))
                start += size
                continue
            except MemoryError as error:
                if size == 1:
                    raise TileTooLarge(
                        f"{backend.device} ran out of memory with the smallest possible tile. Use a lower `memory` "
                        "budget, fewer points, or a weighting without a dense matrix."
                    ) from error
            # Outside the handler, whose traceback keeps the tile's arrays alive.
            limit = min(limit, (size + 1) // 2)
            backend.release()
        return results

    threads = threads or backend.threads
    return [result for results in backend.map(attempt, spans(count, width, threads), threads) for result in results]
