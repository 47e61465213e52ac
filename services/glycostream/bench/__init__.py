"""Measures the pipeline beside its baselines. docs/performance.md has the method."""
