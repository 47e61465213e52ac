"""Physiology and the prediction models. Internal: only the model folder format is stable."""
