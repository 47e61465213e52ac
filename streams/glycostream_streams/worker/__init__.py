"""Turns the timeline into forecasts, night risks and alerts. Start reading at pipeline.py."""
