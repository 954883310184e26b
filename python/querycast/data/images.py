"""Decodes images of any size and mode to one shape of uint8."""

from __future__ import annotations

import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageOps

from querycast import progress
from querycast.config.data import DataSettings
from querycast.data import limits
from querycast.data.dataset import Array
from querycast.data.notes import Notes
from querycast.data.tree import File
from querycast.errors import DataError

# Formats are told by content. The list keeps out those that Pillow hands to other programs.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
_DEFAULT_PIXELS = 64 * 64
_ORIENTATION = 0x0112  # the EXIF tag; values from 5 swap width and height
_DECODING_ERRORS = (OSError, ValueError, SyntaxError, TypeError, LookupError, struct.error)

Size = tuple[int, int]  # height, width


def read_images(files: Sequence[File], settings: DataSettings, notes: Notes) -> dict[str, Array]:
    """Each readable file's (height, width, channels) uint8 pixels, by path."""
    sizes = {}
    for file in files:
        with notes.skipping_damage(file.path), _opened(file) as image:
            turned = image.getexif().get(_ORIENTATION) in (5, 6, 7, 8)
            sizes[file.path] = image.size if turned else image.size[::-1]
    notes.stop_if_many_damaged(len(files))
    size = settings.image_size or default_size(list(sizes.values()))
    limits.check_decoded("the data", len(sizes) * math.prod(size), settings)

    pixels, total = {}, 0
    with progress.bar("Reading images", len(files)) as advance:
        for file in files:
            if file.path in sizes:
                with notes.skipping_damage(file.path), _opened(file) as image:
                    pixels[file.path] = _decode(image, size, settings.color)
                    total += pixels[file.path].nbytes
                limits.check_decoded("the data", total, settings)
            advance(1)
    notes.stop_if_many_damaged(len(files))
    _unify(pixels, settings.color)
    return pixels


def default_size(sizes: Sequence[Size]) -> Size:
    """The median size, reduced to what suits a microcontroller."""
    height, width = np.percentile(sizes, 50, axis=0, method="lower").tolist()
    scale = min(1.0, math.sqrt(_DEFAULT_PIXELS / (height * width)))
    height, width = (
        side if scale == 1 else min(256, max(4, int(side * scale + 1e-6) // 4 * 4))
        for side in (height, width)
    )
    return height, width


def conform(images: Array, settings: DataSettings) -> Array:
    """Brings (n, height, width, 1 to 4) uint8 images to the size and colour that files would get."""
    size = settings.image_size or default_size([images.shape[1:3]])
    channels = {None: images.shape[3], "gray": 1, "rgb": 3}[settings.color]
    if images.shape[1:] == (*size, channels) and channels in (1, 3):
        is_gray = settings.color is None and _is_gray(images)
        return np.ascontiguousarray(images[..., :1]) if is_gray else images
    limits.check_decoded("the data", len(images) * math.prod(size) * channels, settings)
    pixels = {
        str(number): _decode(
            Image.fromarray(image[..., 0] if image.shape[2] == 1 else image), size, settings.color
        )
        for number, image in enumerate(images)
    }
    _unify(pixels, settings.color)
    return np.stack(list(pixels.values()))


@contextmanager
def _opened(file: File) -> Iterator[Image.Image]:
    remedy = "Scale it down, or leave it out."
    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's, about odd metadata and large images
        try:
            with Image.open(stream, formats=_FORMATS) as image:
                limits.check(file.path, math.prod(image.size), limits.PIXELS, "pixels", remedy)
                yield image
        except Image.DecompressionBombError as error:
            raise limits.LimitError(
                f"{file.path} has more pixels than the limit of {limits.PIXELS:,}.", remedy
            ) from error
        except Image.UnidentifiedImageError as error:
            raise DataError(f"{file.path} is not an image.") from error
        except _DECODING_ERRORS as error:
            raise DataError(f"{file.path} is a damaged image: {error}.") from error


def _decode(image: Image.Image, size: Size, color: str | None) -> Array:
    """(height, width, 1 or 3): uint8, or float32 for a gray image of more than 8 bits."""
    if min(image.size) >= 16 * max(size):
        image.draft(None, (4 * max(size),) * 2)  # a JPEG decodes much faster at a reduced scale
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith(("I", "F")):
        image = Image.fromarray(np.asarray(image, np.float32))
    elif image.has_transparency_data:
        layer = image.convert("RGBA")
        image = Image.new("RGB", image.size, "white")
        image.paste(layer, mask=layer)
    elif image.mode not in ("L", "RGB"):
        image = image.convert("RGB")
    if color == "gray" and image.mode == "RGB":
        image = image.convert("L")
    if image.mode == "F" and not (np.asarray(image) % 257).any():
        # An 8-bit image that was saved with 16: it must round as the original does.
        image = Image.fromarray((np.asarray(image) / 257).astype(np.uint8))
    pixels = np.atleast_3d(np.asarray(image.resize(size[::-1], Image.Resampling.BILINEAR)))
    if not np.isfinite(pixels).all():
        raise ValueError("some pixels have no value")
    return pixels[..., :1].copy() if _is_gray(pixels) else pixels


def _is_gray(pixels: Array) -> bool:
    return pixels.shape[-1] == 1 or bool((pixels[..., 1:] == pixels[..., :1]).all())


def _unify(pixels: dict[str, Array], color: str | None) -> None:
    """Gives every image 8 bits and the same channels."""
    peak = max((image.max() for image in pixels.values() if image.dtype != np.uint8), default=0)
    # One scale for the set, so that brightness still compares. Cameras often fill 10 or 12 bits.
    bits = int(peak).bit_length()
    scale = 255.5 if peak <= 1 else 2.0 ** (8 - max(bits, 8 if bits <= 12 else 16))
    has_color = color == "rgb" or any(image.shape[2] == 3 for image in pixels.values())
    for path, image in pixels.items():
        if image.dtype != np.uint8:
            image = np.clip(image * scale, 0, 255).astype(np.uint8)
        pixels[path] = image.repeat(3, axis=2) if has_color and image.shape[2] == 1 else image
