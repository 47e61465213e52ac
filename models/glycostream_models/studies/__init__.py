"""The methods that the served models are compared with. Each is an `evaluation.method.Method`."""
