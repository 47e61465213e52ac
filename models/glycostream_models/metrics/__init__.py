"""Glycaemic indices and measures of a prediction's accuracy. They need only numpy."""
