"""Prepare JupyterLab, so that it opens on a live explorer."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import nbformat
from nbformat.sign import NotebookNotary

from tasklib.documents import unedited
from tasklib.kernels import first_on_path, own_kernel

OPTIONS = [
    "--ip=127.0.0.1",
    "--allow-root",
    "--LabApp.default_url=/lab/tree/notebooks/method.ipynb",
    "--LabApp.news_url=None",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--MappingKernelManager.transport_encryption=auto",
    "--FileContentsManager.pre_save_hook=tasklib.lab.keep_python_version",
]
# Defaults, which the user's own settings override. Otherwise a pop-up asks about Jupyter's news.
SETTINGS = {"@jupyterlab/apputils-extension:notification": {"fetchNews": "false"}}


@contextmanager
def prepared(root: Path) -> Iterator[list[str]]:
    """Trust the committed notebooks, and yield the options for JupyterLab."""
    trust_committed(root)
    defaults = "labconfig/default_setting_overrides.json"
    with own_kernel(), first_on_path("JUPYTER_CONFIG_PATH", defaults, SETTINGS):
        yield OPTIONS


def keep_python_version(model: dict[str, Any], path: str, contents_manager: Any) -> None:
    """Before a save, undo JupyterLab's note of this Python's version, which is no edit."""
    if model["type"] == "notebook":
        with suppress(OSError, ValueError, KeyError):
            saved = json.loads(Path(contents_manager.root_dir, path.lstrip("/")).read_bytes())
            model["content"]["metadata"]["language_info"] = saved["metadata"]["language_info"]


def trust_committed(root: Path) -> list[Path]:
    """Sign the notebooks that are those of the project, and return them.

    Jupyter runs the scripts in a notebook's stored output only if it is signed. One that was edited
    or comes from elsewhere may hold any script, so it stays unsigned.
    """
    notary, trusted = NotebookNotary(), unedited(root)
    for path in trusted:
        notary.sign(nbformat.read(path, as_version=4))
    notary.store.close()
    return trusted
