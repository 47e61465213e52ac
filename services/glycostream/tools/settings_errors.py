"""Words for an invalid setting, which every command and `doctor` share."""


def describe_settings_error(error: ValueError) -> str | None:
    """Name each wrong GLYCOSTREAM_* variable, without its value. None for any other error."""
    from pydantic import ValidationError
    from pydantic_settings import SettingsError

    if isinstance(error, SettingsError):
        return str(error)
    if not isinstance(error, ValidationError) or not error.title.endswith("Settings"):
        return None
    return "; ".join(
        (f"GLYCOSTREAM_{str(cause['loc'][0]).upper()}: " if cause["loc"] else "")
        + cause["msg"].removeprefix("Value error, ")
        for cause in error.errors()
    )
