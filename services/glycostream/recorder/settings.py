"""The recorder's settings."""

from psycopg import ProgrammingError
from psycopg.conninfo import conninfo_to_dict
from pydantic import Field, SecretStr, field_validator

from glycostream_streams.settings import KafkaSettings, ServiceSettings, Settings, SiteSettings


class DatabaseSettings(Settings):
    """How to reach PostgreSQL."""

    database_url: SecretStr = Field(
        description="Like postgresql://user:password@host/name. Each site has its own database."
    )

    @field_validator("database_url")
    @classmethod
    def _understood(cls, url: SecretStr) -> SecretStr:
        try:
            conninfo_to_dict(url.get_secret_value())
        except ProgrammingError:
            raise ValueError("must be like postgresql://user:password@host/name") from None
        return url


class RecorderSettings(DatabaseSettings, KafkaSettings, ServiceSettings, SiteSettings):
    """All that `glycostream recorder` reads."""

    history_days: int = Field(
        default=90, ge=0, le=36500, description="How long PostgreSQL keeps rows; 0 is for ever."
    )
    viewer_role: str = Field(
        default="glycostream_viewer",
        pattern=r"^[a-z_][a-z0-9_]{0,62}$",
        description="The PostgreSQL role that may read the ward views and nothing else.",
    )
    viewer_password: SecretStr | None = Field(
        default=None, description="If set, the recorder creates that role with this password."
    )
