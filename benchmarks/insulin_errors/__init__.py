"""Insulin errors in simglucose's adults, and how many of the lows that follow are warned of."""
