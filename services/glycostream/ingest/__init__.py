"""Publishes the events that a service has taken in, before it answers their sender."""
