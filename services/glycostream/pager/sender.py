"""Makes a receiver's requests. The one rule for what is retried is here."""

import asyncio
import socket
import ssl
import time
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version
from typing import Final, Literal, NamedTuple

import httpx

from glycostream.pager.receivers.base import Delivery, Receiver, Request

# These fault the page itself. Any other answer, a 401 or a 404 too, may be put right over there.
_NEVER_AGAIN: Final = (400, 413, 422)
_TOO_MANY: Final = 429
_USUAL_PAUSE_S: Final = 2


class SendOutcome(NamedTuple):
    """The result of one attempt. `cause` quotes no URL and no answer, so it is safe to log."""

    result: Literal["delivered", "failed", "refused"]
    cause: str = ""
    pause_s: float = 0


class Sender:
    """One receiver's connections, shared with no other."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._client = httpx.AsyncClient(
            verify=ssl.create_default_context(cafile=receiver.ca_file),
            timeout=None,  # Its own would start again with every byte of a slow answer.
            headers={
                "Content-Type": "application/json",
                "User-Agent": f"glycostream/{version('glycostream')}",
            },
        )

    async def send(self, delivery: Delivery) -> SendOutcome:
        """Try once."""
        for request in self._receiver.requests(delivery, time.time()):
            if (outcome := await self._post(request)).result != "delivered":
                return outcome
        return SendOutcome("delivered")

    async def aclose(self) -> None:
        """Disconnect."""
        await self._client.aclose()

    async def _post(self, request: Request) -> SendOutcome:
        url, body, headers = request
        try:
            async with (
                asyncio.timeout(self._receiver.timeout_s),
                self._client.stream("POST", url, content=body, headers=headers) as response,
            ):
                return outcome_of(response.status_code, response.headers, time.time())
        except TimeoutError:
            return SendOutcome("failed", f"no answer in {self._receiver.timeout_s:g} s")
        except (httpx.HTTPError, OSError) as error:
            return SendOutcome("failed", _cause_of(error))


def outcome_of(status: int, headers: httpx.Headers, now_s: float) -> SendOutcome:
    """Judge an answer. A redirect is a failure: following it would hand the page to another."""
    if 200 <= status < 300:
        return SendOutcome("delivered")
    if status in _NEVER_AGAIN:
        return SendOutcome("refused", f"HTTP {status}")
    asked = headers.get("Retry-After", "").strip()
    pause_s: float = _USUAL_PAUSE_S if status == _TOO_MANY else 0
    if asked.isascii() and asked.isdigit():
        pause_s = float(asked)
    elif (date := parsedate_tz(asked)) and 0 < date[0] < 10_000:
        pause_s = max(0, mktime_tz(date) - now_s)
    return SendOutcome("failed", f"HTTP {status}", pause_s)


def _cause_of(error: BaseException) -> str:
    while deeper := error.__cause__ or error.__context__:
        if isinstance(error, ssl.SSLCertVerificationError):
            break
        error = deeper
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted: {error.verify_message}"
    return (
        "its host name is unknown" if isinstance(error, socket.gaierror) else type(error).__name__
    )
