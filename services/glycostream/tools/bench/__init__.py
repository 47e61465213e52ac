"""Measures the pipeline beside its baselines. docs/operator/performance.md has the method."""
