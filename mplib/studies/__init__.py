"""What one notebook needs and would only clutter it, in modules named after that notebook.

This package is private. Its names change with the notebooks, in any release.
"""
