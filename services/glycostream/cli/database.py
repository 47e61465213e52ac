"""How commands reach PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from glycostream.cli.errors import fail

if TYPE_CHECKING:
    from psycopg import Connection


@contextmanager
def connected() -> Iterator["Connection[Any]"]:
    """Connect to the migrated database, or exit with the cause."""
    import psycopg

    from glycostream.database import schema
    from glycostream.recorder.settings import DatabaseSettings
    from glycostream_streams.runtime.errors import Refusal

    url = DatabaseSettings().database_url.get_secret_value()
    try:
        schema.migrate(url)
        with schema.connect(url) as connection:
            yield connection
    except Refusal as refusal:
        fail(refusal)
    except psycopg.Error as error:
        cause = str(error).partition("\n")[0]
        fail(f"cannot use the database at GLYCOSTREAM_DATABASE_URL: {cause}")
