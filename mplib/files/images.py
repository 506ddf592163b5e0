"""Read the counts that a picture's file holds, as a two-dimensional array."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mplib.base import validation
from mplib.base.arrays import Floats
from mplib.exceptions import LimitError
from mplib.files.archives import existing_file

CONVERT = "Save the plane that you want with np.save('picture.npy', plane)"


def load_picture(path: str | os.PathLike[str]) -> Floats:
    """Read a .npy, TIFF, PNG or JPEG file. The channels of a colour picture are averaged.

    Rows and columns are those of the stored array, whatever an orientation tag says. Thumbnails and
    previews are passed over. A palette is applied, unless it is only ImageJ's way to show counts.
    A TIFF in which zero is white is turned over, so that larger is brighter.
    """
    file = existing_file(path)
    try:
        stored = _decoded(file)
    except LimitError:
        raise
    except ImportError as error:
        raise ImportError(f'{file} needs {error.name}: run pip install ".[studies]".') from error
    except Exception as error:  # the decoders raise many kinds
        raise ValueError(f"{file} cannot be read as a picture: {error}") from error
    picture = np.squeeze(validation.as_floats(file.name, stored))
    if picture.ndim == 3 and picture.shape[2] in (3, 4):
        picture = picture[..., :3].mean(axis=2)
    if picture.ndim != 2:
        raise ValueError(
            f"{file} has the shape {picture.shape}, and is no picture in two dimensions. "
            f"{CONVERT}. For a signal or a volume, call mplib.support_tiling with a Convolution."
        )
    validation.check_values(file.name, picture)
    return np.array(picture)


def _decoded(file: Path) -> Any:
    with file.open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"\x93NUMPY"):
        return np.load(file, mmap_mode="r")
    if start.startswith((b"II", b"MM")):
        return _tiff(file)
    if start.startswith((b"\x89PNG", b"\xff\xd8")):
        return _png_or_jpeg(file)
    if start.startswith(b"SIMPLE") or ".fit" in file.name.lower():
        raise ValueError(f"it is FITS. Read it with astropy.io.fits.getdata. {CONVERT}.")
    raise ValueError(f"it is no .npy, TIFF, PNG or JPEG file. {CONVERT}.")


def _tiff(file: Path) -> Any:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        whole = [each for each in tiff.series if not each.keyframe.is_reduced]
        series = (whole or tiff.series)[0]
        page, kinds = series.keyframe, tifffile.PHOTOMETRIC
        lengths = dict(zip(series.axes, series.shape, strict=True))
        # Y and X are the rows and columns, and S the samples of one pixel.
        has_planes = any(length > 1 for axis, length in lengths.items() if axis not in "YXS")
        if has_planes or len(whole) > 1:
            raise ValueError(f"it is a stack of several frames. Read it with tifffile. {CONVERT}.")
        validation.check_size(str(file), series.shape)
        counts = page.asarray()
        if "S" not in page.axes:
            return _grey(counts, page, tiff.is_imagej)
        counts = np.moveaxis(counts, page.axes.index("S"), -1)
        # JPEG's decoder turns YCbCr into RGB.
        is_jpeg = page.compression == tifffile.COMPRESSION.JPEG
        if page.photometric == kinds.RGB or (page.photometric == kinds.YCBCR and is_jpeg):
            return counts[..., :3]
        if counts.shape[-1] == 2 and any(page.extrasamples):  # grey, and its transparency
            return _grey(counts[..., 0], page, tiff.is_imagej)
        raise ValueError(
            f"its channels are neither grey nor RGB. Read it with tifffile. {CONVERT}."
        )


def _grey(counts: Any, page: Any, is_imagej: bool) -> Any:
    """Return the brightness in a TIFF with one channel."""
    kind = page.photometric.name
    if kind == "PALETTE" and not is_imagej:
        # The colours should have 16 bits, but some programs write 8.
        colours = page.colormap.T
        return (colours >> 8 if colours.max() > 255 else colours)[counts.astype(np.intp)]
    if kind == "MINISWHITE" and not is_imagej:
        warnings.warn(
            "Zero is white in this TIFF, so its values are turned over to make larger brighter. "
            f"For the stored values, read it with tifffile. {CONVERT}.",
            stacklevel=5,
        )
        white = 2**page.bitspersample - 1 if counts.dtype.kind in "ub" else 0
        return white - counts.astype(np.float64)
    return counts


def _png_or_jpeg(file: Path) -> Any:
    from imagecodecs import png_decode
    from PIL import Image

    with Image.open(file, formats=["PNG", "JPEG"]) as image:
        validation.check_size(str(file), image.size)
        # The further frames of a camera's JPEG are previews.
        if image.format == "PNG" and getattr(image, "n_frames", 1) > 1:
            raise ValueError(f"it has several frames. {CONVERT}.")
        if image.format != "PNG":
            return np.asarray(image if image.mode == "L" else image.convert("RGB"))
    # Pillow would drop the low byte of 16-bit colour.
    counts = png_decode(file.read_bytes())
    return counts[..., 0] if counts.shape[2:] == (2,) else counts
