"""Validates the input topics, merges them by arrival, and writes each patient's timeline."""
