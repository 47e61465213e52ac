"""How the engine and every service compare wards."""


def plain_ward(ward: str | None) -> str:
    """Spell a ward so that "ICU" and "icu " are one."""
    return (ward or "").strip().casefold()
