"""The likelihood: which supports are plausible. It knows nothing of tiles."""
