"""Staff sessions. They are stored in PostgreSQL, so a sign-out holds on every gateway at once."""

import asyncio
import hmac
import secrets
from datetime import timedelta
from functools import cache
from typing import Final, NamedTuple

from argon2.exceptions import InvalidHashError, VerificationError

from glycostream.auth.users import HASHER, digest, is_name
from glycostream.database.pool import Database

# One who acknowledges signs in for a long shift. A wall screen only reads, and has no keyboard.
SESSION_LASTS: Final = {"acknowledge": timedelta(hours=14), "read": timedelta(days=30)}

THROTTLE_WINDOW: Final = timedelta(minutes=5)
ATTEMPTS_A_NAME: Final = 5
ATTEMPTS_AN_ADDRESS: Final = 50


class Throttled(Exception):
    """There were too many failed attempts for this name or from this address."""


class Session(NamedTuple):
    """A signed-in user: the token in their cookie, their name and their role."""

    token: str
    name: str
    role: str

    @property
    def may_acknowledge(self) -> bool:
        return self.role == "acknowledge"

    @property
    def csrf(self) -> str:
        """The CSRF token for forms. It derives from the session's, so no other site can know it."""
        return hmac.new(self.token.encode(), b"csrf", "sha256").hexdigest()


class Sessions:
    """Opens, finds and ends sessions."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._hashing = asyncio.Semaphore(1)

    async def find(self, token: str, *, is_link: bool = False) -> Session | None:
        """Give the session of a token that has neither expired nor been revoked."""
        rows = await self._database.rows(
            """SELECT name, role FROM glycostream.sessions JOIN glycostream.users USING (name)
            WHERE token_sha256 = %s AND is_link = %s AND expires_at > now()""",
            [digest(token), is_link],
        )
        return Session(token, **rows[0]) if rows else None

    async def by_password(self, name: str, password: str, address: str) -> Session | None:
        """Open a session if the password is right. Raises Throttled."""
        # Counted before the check, so that attempts made all at once cannot pass the limit.
        address_key, name_key = digest(f"address {address}"), digest(f"name {name}")
        await self._count_attempt(address_key, ATTEMPTS_AN_ADDRESS)
        await self._count_attempt(name_key, ATTEMPTS_A_NAME)
        rows = await self._database.rows(
            "SELECT role, password_hash FROM glycostream.users WHERE name = %s",
            [name if is_name(name) else None],
        )
        async with self._hashing:
            stored = rows[0]["password_hash"] if rows else None
            if not await asyncio.to_thread(_matches, stored, password):
                return None
        await self._database.rows(
            """UPDATE glycostream.sign_in_attempts
            SET attempts = CASE key_sha256 WHEN %s THEN 0 ELSE attempts - 1 END
            WHERE key_sha256 IN (%s, %s)""",
            [name_key, name_key, address_key],
        )
        return await self._open(name, rows[0]["role"])

    async def by_link(self, token: str) -> Session | None:
        """Open a session for the holder of a sign-in link."""
        link = await self.find(token, is_link=True)
        return await self._open(link.name, link.role) if link else None

    async def end(self, session: Session) -> None:
        """Delete a session, which signs its user out."""
        await self._database.rows(
            "DELETE FROM glycostream.sessions WHERE token_sha256 = %s", [digest(session.token)]
        )

    async def _open(self, name: str, role: str) -> Session:
        token = secrets.token_urlsafe(32)
        await self._database.rows(
            """WITH expired AS (DELETE FROM glycostream.sessions WHERE expires_at < now())
            INSERT INTO glycostream.sessions VALUES (%s, %s, false, now() + %s)""",
            [digest(token), name, SESSION_LASTS[role]],
        )
        return Session(token, name, role)

    async def _count_attempt(self, key: bytes, limit: int) -> None:
        await self._database.rows(
            "DELETE FROM glycostream.sign_in_attempts WHERE expires_at < now()"
        )
        [row] = await self._database.rows(
            """INSERT INTO glycostream.sign_in_attempts AS old VALUES (%s, 1, now() + %s)
            ON CONFLICT (key_sha256) DO UPDATE SET attempts = old.attempts + 1
            RETURNING attempts""",
            [key, THROTTLE_WINDOW],
        )
        if row["attempts"] > limit:
            raise Throttled


def _matches(stored: str | None, password: str) -> bool:
    try:
        return HASHER.verify(stored or _decoy(), password)
    except (VerificationError, InvalidHashError):
        return False


@cache
def _decoy() -> str:
    """A hash of nobody's password, so that an unknown name takes as long as a known one."""
    return HASHER.hash(secrets.token_urlsafe(32))
