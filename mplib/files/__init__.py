"""Read a problem from the user's files, and write its solution."""

from mplib.files.loading import load_problem
from mplib.files.saving import save_solution

__all__ = ["load_problem", "save_solution"]
