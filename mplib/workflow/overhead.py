"""Measure what a sweep costs besides its trials, against the least that papermill can cost."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import nbformat
import pandas as pd

from mplib.workflow.kernels import KERNEL, own_kernel

YARDSTICK = """
import matplotlib.pyplot as plt, numpy, pandas, scipy, seaborn, sklearn.linear_model
plt.plot([1, 2])
plt.show()
"""
TINY = ["n=80", "support_size=4", "sigmas=0.02,0.1", "matrices=gaussian", "trials=2"]
REPEATS = 3


def table(root: Path) -> pd.DataFrame:
    """Return the median processor times of one combination of `sweep noise` and the yardstick."""
    sweep = ["invoke", "-r", str(root), "sweep", "noise", "-g", "m=40", "-p", "output=."]
    sweep += [f"-p={setting}" for setting in (*TINY, "protocol=independent")]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(YARDSTICK)])
    notebook.metadata.kernelspec = KERNEL
    rows = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder, own_kernel():
            nbformat.write(notebook, Path(folder, "plot.ipynb"))
            least = _processor_time(["papermill", "plot.ipynb", "done.ipynb"], folder)
            ours = _processor_time(sweep, folder)
        rows.append({"sweep": ours, "papermill": least, "ratio": ours / least})
    return pd.DataFrame(rows).median().to_frame().T


def _processor_time(module: list[str], folder: str) -> float:
    """Return the seconds of a command with its children; on Windows, those of the clock."""
    before = os.times()
    start = perf_counter()
    subprocess.run([sys.executable, "-m", *module], cwd=folder, capture_output=True, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4]) or perf_counter() - start
