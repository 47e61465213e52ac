"""Fits a model folder's calibration and thresholds to one site, with no training library."""
