"""A webhook, signed as the Standard Webhooks specification lays down."""

import base64
import hmac
from typing import Final, Literal
from urllib.parse import quote

import httpx
from pydantic import SecretStr, field_validator

from glycostream.pager.receivers.base import Delivery, Receiver, Request
from glycostream.pager.secrets import Secret

_ENCODED: Final = "whsec_"
_SHORTEST_KEY_BYTES: Final = 16


class Webhook(Receiver):
    """Gets every page as it is."""

    type: Literal["webhook"]
    secret: Secret

    @field_validator("secret")
    @classmethod
    def _is_a_key(cls, secret: SecretStr) -> SecretStr:
        if len(_key(secret)) < _SHORTEST_KEY_BYTES:
            raise ValueError(f"must have at least {_SHORTEST_KEY_BYTES} bytes")
        return secret

    def requests(self, delivery: Delivery, now_s: float) -> list[Request]:
        page = delivery.page
        body = page.model_dump_json(exclude=None if page.patient_id else {"patient_id"}).encode()
        page_id, timestamp = quote(page.id, safe=""), str(int(now_s))
        digest = hmac.digest(_key(self.secret), f"{page_id}.{timestamp}.".encode() + body, "sha256")
        headers = {
            "webhook-id": page_id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
        }
        return [Request(httpx.URL(self.url.get_secret_value()), body, headers)]


def _key(secret: SecretStr) -> bytes:
    text = secret.get_secret_value()
    if not text.startswith(_ENCODED):
        return text.encode()
    encoded = text.removeprefix(_ENCODED)
    try:
        return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        raise ValueError(f"what follows {_ENCODED} must be base64") from None
