"""Read a file's bytes, unpacking it if it is compressed, within the size limit."""

import bz2
import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mplib.base.validation import limits
from mplib.exceptions import LimitError

CHUNK = 2**22
# The bytes to which each entry that `limits` allows may unpack: as text, and in a workbook.
TEXT_BYTES, BYTES_PER_ENTRY = 20, 64
OPENERS: dict[str, Callable[[Path], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file, or say why it is none."""
    file = Path(path).expanduser()
    if not file.is_file():
        where = "" if file.is_absolute() else f" in {Path.cwd()}"
        fault = "is a folder" if file.is_dir() else f"does not exist{where}"
        raise FileNotFoundError(f"{file} {fault}.")
    return file


def read_bytes(path: Path) -> tuple[str, bytes]:
    """Return the suffix that tells a file's format, and its content."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                name = _only_member(path, archive)
                return Path(name).suffix.lower(), _unpacked(path, archive.open(name))
        if suffix in OPENERS:
            return Path(path.stem).suffix.lower(), _unpacked(path, OPENERS[suffix](path))
        return suffix, path.read_bytes()
    except (OSError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError) as error:
        raise ValueError(f"{path} cannot be read as a {suffix} file: {error}") from error


def check_members(path: Path, archive: zipfile.ZipFile, bytes_per_entry: int) -> None:
    """Refuse a workbook or an .npz file by the sizes that its directory states."""
    largest = max((member.file_size for member in archive.infolist()), default=0)
    if largest > bytes_per_entry * limits.max_entries + CHUNK:
        raise _too_large(path)


def _only_member(path: Path, archive: zipfile.ZipFile) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and Path(n).name[0] != "."]
    if len(names) != 1:
        raise ValueError(f"{path} must hold one file, but holds {names[:12]}. Unpack it.")
    if archive.getinfo(names[0]).flag_bits & 1:
        raise ValueError(f"{path} is encrypted. Unpack it.")
    return names[0]


def _unpacked(path: Path, file: Any) -> bytes:
    """Unpack once and keep nothing, so that a huge file is refused before it fills the memory."""
    with file:
        while file.read(CHUNK):
            if file.tell() > TEXT_BYTES * limits.max_entries:
                raise _too_large(path)
        file.seek(0)
        return bytes(file.read())


def _too_large(path: Path) -> LimitError:
    return LimitError(
        f"{path} unpacks to more than the limit of {limits.max_entries:,} entries. If the machine "
        "has the memory, raise mplib.limits.max_entries."
    )
