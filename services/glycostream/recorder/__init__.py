"""Keeps the history in PostgreSQL, for the ward page, the gateway and Grafana."""
