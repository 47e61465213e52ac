"""How the services compare wards. The pager uses it too, and must not have to load the engine."""


def plain_ward(ward: str | None) -> str:
    """Spell a ward so that "ICU" and "icu " are one, as the engine does."""
    return (ward or "").strip().casefold()
