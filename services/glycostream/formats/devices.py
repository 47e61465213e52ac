"""Names the device that a reading came from, so that two sensors keep two traces."""

import hashlib
import unicodedata


def device_key(label: str) -> str:
    """Give a short, stable key for a device. The label itself can hold a person's name."""
    plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
    return hashlib.blake2b(plain.encode(errors="replace"), digest_size=6).hexdigest()


def source_for(format_name: str, label: str) -> str:
    """Give a reading's `source`.

    Not its `sensor_id`: the label may be that of an app or a phone, and the engine joins two
    sources that turn out to upload one sensor.
    """
    return f"{format_name} {device_key(label)}" if label.strip() else format_name
