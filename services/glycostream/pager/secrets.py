"""Values that the pager's file names but does not hold."""

import os
from pathlib import Path
from typing import Annotated

import httpx
from pydantic import BeforeValidator, SecretStr, ValidationInfo

_HOW = "write {env: NAME} or {file: PATH}"


def beside_the_file(path: str | Path, info: ValidationInfo) -> Path:
    """Take a relative path from the folder of the file that names it."""
    return Path((info.context or {}).get("folder", ""), path)


def _look_up(reference: object, info: ValidationInfo) -> str:
    match reference:
        case {"env": str(name), **rest} if not rest:
            where, value = f"the environment variable {name}", os.environ.get(name, "")
        case {"file": str(name), **rest} if not rest:
            path = beside_the_file(name, info)
            try:
                where, value = str(path), path.read_text(encoding="utf-8-sig", errors="replace")
            except OSError as error:
                raise ValueError(f"cannot read {path} ({error.strerror})") from None
        case _:
            raise ValueError(f"a secret does not belong in this file; {_HOW}")
    if not (value := value.strip()):
        raise ValueError(f"{where} is empty or not set")
    if not (value.isascii() and value.isprintable()):
        raise ValueError(f"{where} must hold one line of ASCII")
    return value


def web_address(text: str) -> str:
    """Return the text if it is an http(s) URL. The error does not quote it."""
    try:
        url = httpx.URL(text)
        is_usable = url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16
    except (httpx.InvalidURL, ValueError):
        is_usable = False
    if not is_usable or " " in text:
        raise ValueError("must be a URL that starts with https:// or http://")
    return text


def _address(value: object, info: ValidationInfo) -> str:
    if not isinstance(value, str):
        return web_address(_look_up(value, info))
    if httpx.URL(web_address(value)).userinfo:
        raise ValueError(f"a URL with a password is a secret; {_HOW}")
    return value


Secret = Annotated[SecretStr, BeforeValidator(_look_up)]
Address = Annotated[SecretStr, BeforeValidator(_address)]  # Some URLs are their own password.
