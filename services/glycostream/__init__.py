"""Streaming hypoglycaemia warnings for hospital wards. Not a certified medical device."""
