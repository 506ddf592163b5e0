"""The look of all figures, and how they reach files and notebooks."""

import sys
from base64 import b64encode
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

DPI = 200  # of a PNG: enough to zoom in on a phone
JOURNAL: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # embedded TrueType


class JournalFigure(Figure):
    """A figure that embeds TrueType fonts wherever it is saved, with no global setting."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # A PdfPages embeds its fonts as it closes, and they must be of the kind that was drawn.
        with plt.rc_context({} if isinstance(fname, PdfPages) else JOURNAL):
            super().savefig(fname, **options)


def use_style() -> None:
    """Set the look of the notebooks' figures."""
    if _in_a_notebook() and matplotlib.get_backend().lower() in ("agg", "pdf", "ps", "svg", "pgf"):
        # As after MPLBACKEND=Agg, which would show no figure.
        plt.switch_backend("module://matplotlib_inline.backend_inline")
    if _in_a_notebook():
        from matplotlib_inline.backend_inline import set_matplotlib_formats

        set_matplotlib_formats("retina")  # enough pixels to zoom in
    settings = {"figure.dpi": 120, "grid.color": "0.92", "figure.constrained_layout.use": True}
    sns.set_theme("paper", "whitegrid", "colorblind", "DejaVu Sans", 0.9, rc=settings | JOURNAL)


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a figure as PDF and PNG, the same bytes for the same figure, and show it in a notebook.

    The layout is computed once, and the notebook gets the PNG, since rendering is most of the time
    of a small run.
    """
    png, engine = folder / f"{name}.png", figure.get_layout_engine()
    figure.savefig(png, dpi=DPI)
    with plt.rc_context(JOURNAL | {"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    figure.set_layout_engine(engine)
    is_open = getattr(figure, "number", None) in plt.get_fignums()
    if is_open and _in_a_notebook() and "inline" in matplotlib.get_backend():
        from IPython.display import display

        shown = {"image/png": b64encode(png.read_bytes()).decode(), "text/plain": repr(figure)}
        width = round(figure.get_figwidth() * figure.dpi)
        display(shown, raw=True, metadata={"image/png": {"width": width}})
        plt.close(figure)


def _in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
