"""Opens the port on which a service listens."""

import socket

from glycostream_streams.runtime.errors import Refusal


def listen_on(host: str, port: int, setting: str) -> socket.socket:
    """Listen, or raise a Refusal that names GLYCOSTREAM_<setting>_HOST and _PORT."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise Refusal(
            f"cannot listen on {host}:{port} ({error.strerror}); "
            f"check GLYCOSTREAM_{setting}_HOST and GLYCOSTREAM_{setting}_PORT"
        ) from None
