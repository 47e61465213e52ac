"""Streaming hypoglycaemia warnings for hospital wards. Not a certified medical device.

The events and records are in `glycostream_schemas`.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from glycostream.client import Client, KafkaUnavailable

__all__ = ["Client", "KafkaUnavailable"]


def __getattr__(name: str) -> object:
    # Every command imports this package, and most of them need neither Kafka nor pydantic.
    if name in __all__:
        from glycostream import client

        return getattr(client, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
