"""Start Jupyter kernels with this interpreter, and encrypt what is sent to them."""

import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

from jupyter_client.manager import AsyncKernelManager

# As ipykernel names itself, so that no JupyterLab has a reason to change a notebook's metadata.
KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}


class EncryptingManager(AsyncKernelManager):
    """Without encryption, other users of a machine could read a kernel's code and output."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.transport_encryption = "auto"

    async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
        """Stop the kernel; after Ctrl-C at once, or its cell would answer on a closed socket."""
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        await super().shutdown_kernel(now or interrupted, restart)


@contextmanager
def own_kernel(beside: Path | None = None) -> Iterator[None]:
    """Make the kernel python3 this interpreter, whatever else is installed under that name.

    It imports from the folder `beside` too, as Jupyter does from that of a notebook.
    """
    add_folder = f"__import__('sys').path.append({str(beside)!a})"
    start = [f"--IPKernelApp.exec_lines={add_folder}"] if beside else []
    spec = {
        "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", *start],
        "display_name": KERNEL["display_name"],
        "language": KERNEL["language"],
        # Or a backend for clusters, such as Agg, would keep the figures out of the notebook.
        "env": {"MPLBACKEND": "module://matplotlib_inline.backend_inline"},
        "metadata": {"supported_encryption": "curve"} if _can_encrypt() else {},
    }
    with first_on_path("JUPYTER_PATH", "kernels/python3/kernel.json", spec):
        yield


def _can_encrypt() -> bool:
    """Tell whether ipykernel is new enough. An older one would never answer an encrypted client."""
    return tuple(map(int, re.findall(r"\d+", version("ipykernel"))[:2])) >= (7, 3)


@contextmanager
def first_on_path(variable: str, name: str, content: dict[str, Any]) -> Iterator[None]:
    """Put a temporary folder that holds one JSON file first on one of Jupyter's search paths."""
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, name)).parent.mkdir(parents=True)
        file.write_text(json.dumps(content))
        paths = os.pathsep.join(filter(None, [folder, os.environ.get(variable)]))
        with patch.dict(os.environ, {variable: paths}):
            yield
