"""The night model and its explanations, as they are served."""
