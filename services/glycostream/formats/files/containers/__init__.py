"""Parses the layouts that formats share, and finds the registered reader for the content."""
