"""Sends the dashboards to a Grafana server."""

from collections.abc import Iterable, Iterator
from typing import Any, Final
from urllib.parse import urlsplit

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaException
from pydantic import AnyHttpUrl, Field, SecretStr, field_validator

from glycostream.tools.grafana.parts import Json
from glycostream_streams.settings import Settings

_FOLDER: Final = "glycostream"
_TIMEOUT_S: Final = 30
_HINTS: Final = {
    401: "check GLYCOSTREAM_GRAFANA_TOKEN",
    403: "the token needs the Editor role",
    404: "check GLYCOSTREAM_GRAFANA_URL",
}


class GrafanaSettings(Settings):
    """What `glycostream grafana` reads."""

    grafana_url: AnyHttpUrl = Field(description="Like https://grafana.hospital.example.")
    grafana_token: SecretStr = Field(description="A service account's token, with the Editor role.")

    @field_validator("grafana_token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr) -> SecretStr:
        text = token.get_secret_value().strip()
        if not (text.isascii() and text.isprintable()):
            raise ValueError("must be one line of ASCII")
        return SecretStr(text)


class PushError(Exception):
    """Grafana did not take a dashboard. The message names the cause."""


def push(settings: GrafanaSettings, dashboards: Iterable[Json]) -> Iterator[str]:
    """Create or replace each dashboard in the glycostream folder, and yield its address."""
    parts = urlsplit(str(settings.grafana_url))
    # grafana-client puts "api" straight after the path, so the path must end in a slash.
    url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}/"
    grafana = GrafanaApi.from_url(url, settings.grafana_token.get_secret_value(), _TIMEOUT_S)
    try:
        if not any(_uid(found) == _FOLDER for found in grafana.folder.get_all_folders()):
            grafana.folder.create_folder(_FOLDER, uid=_FOLDER)
        for dashboard in dashboards:
            saved = grafana.dashboard.update_dashboard(
                {"dashboard": dashboard, "folderUid": _FOLDER, "overwrite": True}
            )
            yield f"{url}d/{_uid(saved)}"
    except GrafanaException as error:
        hint = _HINTS.get(error.status_code) or repr(str(error)[:200])
        raise PushError(
            f"Grafana at {url} answered {error.status_code or 'late'}: {hint}"
        ) from None
    except OSError as error:
        raise PushError(f"cannot use Grafana at {url} ({type(error).__name__})") from None
    finally:
        grafana.client.s.close()


def _uid(answer: Any) -> str:
    # A sign-in proxy answers 200 with a page of its own, which must not pass for success.
    if not isinstance(answer, dict) or "uid" not in answer:
        raise PushError("the answer is not from Grafana's API; check GLYCOSTREAM_GRAFANA_URL")
    return str(answer["uid"])
