"""What only tasks.py calls. This package is not installed."""
