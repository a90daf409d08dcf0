"""Photographs of a model."""

import io
from pathlib import Path

import numpy as np

from gpubf._io.files import reading

_LONGEST_SIDE = 3000  # pixels, which is 25 cm in print
_PAGE_SIDE = 1200  # pixels, on a web page


def read_photo(path: Path) -> np.ndarray:
    """Return its pixels, (rows, columns, 4), the way up that a viewer shows them."""
    from PIL import Image, ImageOps

    with reading(path, "a picture"), Image.open(path) as stored:
        upright = ImageOps.exif_transpose(stored)
        if upright.mode.startswith(("I", "F")):  # a camera's 16 bits, which a conversion would clip
            grey = np.asarray(upright, float)
            upright = Image.fromarray((255 * grey / (grey.max() or 1)).astype(np.uint8))
        upright = upright.convert("RGBA")
        upright.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
        return np.asarray(upright)


def as_jpeg(pixels: np.ndarray) -> bytes:
    """Return the pixels of `read_photo` on white, small enough for a web page."""
    from PIL import Image

    image = Image.fromarray(np.ascontiguousarray(pixels))
    image.thumbnail((_PAGE_SIDE, _PAGE_SIDE))
    buffer = io.BytesIO()
    Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB").save(buffer, "JPEG")
    return buffer.getvalue()
