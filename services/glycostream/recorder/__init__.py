"""Keeps the history in PostgreSQL, for the ward page, the gateway and Grafana."""

from glycostream.recorder.schema import migrate

__all__ = ["migrate"]
