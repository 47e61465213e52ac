"""The one error that waiting does not cure."""


class Refusal(Exception):
    """A service cannot run as it is set up. The message is safe to log, and says what to change."""
