"""The geometry: which supports exist. Screens columns and traces tiles on panels of β."""
