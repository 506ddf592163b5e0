"""What a notebook needs besides the method: its output folder, and the committed tables."""

from mplib.workflow.workspace import Workspace

__all__ = ["Workspace"]
