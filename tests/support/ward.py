"""The ward app as the gateway mounts it, with a list in the place of Kafka."""

import socket
import threading
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from glycostream.ward import create_ward_app
from tests.support.servers import wait_for

PASSWORD = "a long enough password"


class PublishedEvents(list):
    """Takes what the page publishes, or fails as Kafka can."""

    is_down = False

    async def __call__(self, events):
        if self.is_down:
            raise ConnectionError
        self.extend(events)


def mounted(database_url, publish):
    ward = create_ward_app(database_url, publish)
    app = FastAPI(lifespan=lambda _: ward.router.lifespan_context(ward))
    app.mount("/ward", ward)
    return app


@contextmanager
def serving(app):
    """Serve an app on loopback, and give its URL."""
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=5))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            wait_for(lambda: server.started)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
