"""The public data sets that the models are trained on, each with its known faults handled."""
