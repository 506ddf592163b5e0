"""What tasks.py runs: notebooks, their parameters and folders."""
