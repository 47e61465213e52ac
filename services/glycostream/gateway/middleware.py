"""Wraps every request: evens out its path, adds headers, and counts and logs it.

Paths and query strings hold patient ids and secrets, so only a route's pattern is ever recorded.
"""

import logging
import time
from typing import Final

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from glycostream.gateway import answers, metrics

_METHODS: Final = frozenset(("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"))
_MOUNTS: Final = ("/ward", "/docs", "/openapi.json")
_HEADERS: Final = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}

log = logging.getLogger(__name__)


class Wrapper:
    """An ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path = scope["path"] = _even_path(scope)
        started, status = time.perf_counter(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception:
            log.exception("A request failed")
            if not status:
                refusal = answers.refusal(path, 500, "the gateway failed; sending again is safe")
                await refusal(scope, receive, send_with_headers)
        _record(scope, path, status, time.perf_counter() - started)


def _even_path(scope: Scope) -> str:
    path: str = scope["path"]
    if path.startswith("/v1/"):
        return scope["raw_path"].decode(errors="replace").rstrip("/")
    if path.startswith("/api/"):
        return path.rstrip("/").removesuffix(".json")
    return path.rstrip("/") if path.startswith("/fhir") else path


def _record(scope: Scope, path: str, status: int, seconds: float) -> None:
    mount = next((mount for mount in _MOUNTS if path.startswith(mount)), None)
    route = mount or getattr(scope.get("route"), "path", "unknown")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    metrics.REQUESTS.labels(route, method, status).inc()
    metrics.REQUEST_SECONDS.labels(route).observe(seconds)
    facts = {"route": route, "method": method, "status": status, "ms": round(1000 * seconds)}
    token = {"token": scope.get("state", {}).get("token_id")}
    log.log(logging.INFO if status >= 400 else logging.DEBUG, "Answered", extra=facts | token)
