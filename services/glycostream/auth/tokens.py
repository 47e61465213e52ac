"""The tokens file. It holds hashes, and is a file so that taking in data needs no database."""

import fcntl
import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Final, Literal

import orjson
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from glycostream_schemas.fields import Name

Scope = Literal["write", "read", "acknowledge"]

VERSION: Final = 1


class TokenError(Exception):
    """The tokens file cannot be read or changed. The message holds no secret."""


class Token(BaseModel):
    """An API token's hash and scopes. One with a `patient_id` reaches no other patient."""

    # A misspelt `patient_id` must not widen a token to everyone.
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: Name
    scopes: tuple[Scope, ...] = Field(min_length=1)
    patient_id: Name | None = None
    created_at: AwareDatetime
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")

    @property
    def id(self) -> str:
        """The token's id for logs, which must not hold its name: that may name a patient."""
        return self.sha256[:8]


class _File(BaseModel):
    version: Literal[1]
    tokens: list[Token]


def sha1_of(secret: str) -> str:
    """Give the form in which Nightscout's uploaders send a secret."""
    return hashlib.sha1(secret.encode(errors="replace"), usedforsecurity=False).hexdigest()


def stored_form(sha1: str) -> str:
    """Give the stored hash. A fast one will do, since a secret is 128 random bits."""
    return hashlib.sha256(sha1.encode(errors="replace")).hexdigest()


def read(path: Path) -> list[Token]:
    """List the tokens. A missing file has none. Raises TokenError."""
    try:
        document = orjson.loads(path.read_bytes())
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise TokenError(f"{path} is in format {version}, from a later release; upgrade")
        return _File.model_validate(document).tokens
    except FileNotFoundError:
        return []
    except OSError as error:
        raise TokenError(f"cannot read {path}: {error.strerror}") from None
    except orjson.JSONDecodeError as error:
        raise TokenError(f"{path} is not JSON: see line {error.lineno}") from None
    except ValidationError as error:
        raise TokenError(f"{path} is not a tokens file: {_cause(error)}") from None


def add(path: Path, name: str, scopes: Iterable[str], patient_id: str | None = None) -> str:
    """Store a new token, and give its secret, which cannot be had again. Raises TokenError."""
    secret = f"gst{secrets.token_hex(16)}"  # xDrip puts it in a URL, so letters and digits only.
    fields = {"name": name, "scopes": sorted(set(scopes)), "patient_id": patient_id}
    try:
        made = {"created_at": datetime.now(UTC).replace(microsecond=0)}
        token = Token.model_validate(fields | made | {"sha256": stored_form(sha1_of(secret))})
    except ValidationError as error:
        raise TokenError(_cause(error)) from None
    with _editing(path) as tokens:
        if any(other.name == name for other in tokens):
            raise TokenError(f"there is already a token named {name}; revoke it, or use another")
        tokens.append(token)
    return secret


def revoke(path: Path, name: str) -> None:
    """Remove a token. Raises TokenError."""
    with _editing(path) as tokens:
        if all(token.name != name for token in tokens):
            raise TokenError(f"{path} has no token named {name}")
        tokens[:] = [token for token in tokens if token.name != name]


def _cause(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}"


@contextmanager
def _editing(path: Path) -> Iterator[list[Token]]:
    path = path.resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)  # The file is replaced, so its folder is locked.
            tokens = read(path)
            yield tokens
            _replace(path, _File(version=VERSION, tokens=tokens).model_dump_json(indent=2) + "\n")
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise TokenError(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, text: str) -> None:
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            # A gateway that runs as another user must still be able to read it.
            with suppress(FileNotFoundError, PermissionError):
                old = path.stat()
                os.fchmod(descriptor, old.st_mode & 0o777)
                os.fchown(descriptor, old.st_uid, old.st_gid)
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
