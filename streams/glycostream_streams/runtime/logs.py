"""JSON logs on stderr that hold no patient data.

Our own messages are written with care. An exception's text, and what a library puts into its
messages, may quote a payload, so those are left out here, in one place.
"""

import logging
import sys
import traceback
from datetime import UTC, datetime
from typing import Any, Final

import orjson

from glycostream_streams.settings import ServiceSettings

_RECORD_ATTRIBUTES: Final = {*vars(logging.makeLogRecord({})), "message", "asctime"}
# These see records only as bytes, so their strings are hosts, topics and groups.
_KAFKA_CLIENTS: Final = ("aiokafka", "kafka")


class JsonFormatter(logging.Formatter):
    """One object a line: time, level, service, logger, message, and whatever is in `extra`."""

    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        is_ours = record.name.startswith("glycostream")
        line: dict[str, Any] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage() if is_ours else _without_data(record),
        }
        if is_ours:
            line |= {k: v for k, v in vars(record).items() if k not in _RECORD_ATTRIBUTES}
        if record.exc_info and record.exc_info[1] is not None:
            line["error"] = type(record.exc_info[1]).__name__
            line["stack"] = [
                f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}:{number}"
                for frame, number in traceback.walk_tb(record.exc_info[2])
            ]
        return orjson.dumps(line, default=str, option=orjson.OPT_NON_STR_KEYS).decode()


def _without_data(record: logging.LogRecord) -> str:
    # asyncio, for one, puts the repr of a failed task and its exception after the first line.
    template = record.msg.partition("\n")[0] if isinstance(record.msg, str) else _kind(record.msg)
    if not isinstance(record.args, tuple) or not record.args:
        return template
    keeps_text = record.name.partition(".")[0] in _KAFKA_CLIENTS
    shown = tuple(
        value if keeps_text and _is_address(value) else _kind(value) for value in record.args
    )
    try:
        return template % shown
    except (TypeError, ValueError):
        return template


def _is_address(value: object) -> bool:
    if isinstance(value, tuple | list | set | frozenset):
        return all(map(_is_address, value))
    return isinstance(value, str | int | float)


def _kind(value: object) -> str:
    return f"<{(value if isinstance(value, type) else type(value)).__name__}>"


def configure_logging(service: str, settings: ServiceSettings) -> None:
    """Send every log to stderr as JSON. Libraries log from WARNING up, whatever our level."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter(service))
    level = logging.getLevelNamesMapping()[settings.log_level]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    for package in ("glycostream", "glycostream_streams", "glycostream_models"):
        logging.getLogger(package).setLevel(level)
    logging.captureWarnings(True)
    # Each failed connection is several lines a second; the service reports the outage once.
    for client in _KAFKA_CLIENTS:
        logging.getLogger(client).setLevel(
            logging.WARNING if level == logging.DEBUG else logging.CRITICAL
        )
