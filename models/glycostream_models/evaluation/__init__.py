"""Runs methods on held-out people and scores them. Nothing in the serving path imports this."""
