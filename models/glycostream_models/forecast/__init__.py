"""The short-horizon forecaster, as it is served."""
