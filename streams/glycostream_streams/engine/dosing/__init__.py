"""Judges doses against what is usual for the patient and against the food that is known.

It works on the chart, as events arrive. Its findings reach staff through the `insulin_risk` rule.
"""
