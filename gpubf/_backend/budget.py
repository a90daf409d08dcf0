"""The one memory budget of a call, and how it is shared out."""

from dataclasses import dataclass

HOST_BYTES = 2**30  # what the host plans with, unless the user says otherwise


@dataclass(frozen=True)
class Budget:
    """`total` bytes of working memory on the device, and `host` bytes for what a GPU leaves to the host.

    Each share is a ceiling. No stage fills them all at once, and work that runs out all the same is halved.
    """

    total: int
    host: int

    @property
    def lines(self) -> int:
        """For what a batch holds for each of its lines: factors, results and a stored PSF."""
        return self.total // 2

    @property
    def tiles(self) -> int:
        """For the tiles that are being worked on."""
        return self.total // 4

    @property
    def kept(self) -> int:
        """For steering vectors or PSF columns that are kept from one pass over the points to the next."""
        return self.total // 4

    @property
    def aside(self) -> int:
        """For one more thing beside the tiles: traced rays, the sources of a PSF, or a chunk of samples."""
        return self.total // 8

    @property
    def lasting(self) -> int:
        """For factors that outlive their call. It is small on any device, since a notebook may hold many maps."""
        return min(self.total, self.host) // 4
