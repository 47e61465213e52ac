"""The Faust agent that folds the timeline into forecasts, night risks and alerts."""
