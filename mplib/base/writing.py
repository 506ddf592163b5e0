"""Write a file so that a failure, such as a full disk, leaves the earlier one as it was."""

import os
import shutil
from pathlib import Path


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Give a file its new content all at once, or leave it as it was."""
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        given.write_bytes(content)  # a device or a pipe, such as /dev/stdout, cannot be replaced
        return
    target = given.resolve()
    unfinished = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as file:
            if target.exists():
                shutil.copymode(target, unfinished)  # a private file stays private
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(given)) from None
    finally:
        unfinished.unlink(missing_ok=True)
