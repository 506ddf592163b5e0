"""How trials are stored, and when a stored one may be reused."""
