"""What every upload goes through: judge each entry, publish, and only then answer."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import orjson
from fastapi import Request, Response

from glycostream.auth.tokens import Token
from glycostream.client.records import KafkaRecord, record_for
from glycostream.gateway import metrics
from glycostream.gateway.access import why_forbidden
from glycostream.gateway.context import Gateway
from glycostream_schemas import Event, InvalidEvent, topics
from glycostream_schemas.parsing import check_not_ahead
from glycostream_streams.rejections import rejection
from glycostream_streams.timeline import epoch_ms

Format = Literal["events", "fhir", "nightscout"]
Status = Literal["accepted", "skipped", "rejected", "forbidden"]


class EntryVerdict(NamedTuple):
    """What became of one entry."""

    status: Status
    reason: str | None = None

    def as_json(self) -> dict[str, str]:
        """Give the verdict as our own API and the Nightscout routes show it."""
        return {"status": self.status} | ({"reason": self.reason} if self.reason else {})


class Upload:
    """Collects the records that one request publishes."""

    def __init__(self, token: Token, format: Format) -> None:
        self.now = datetime.now(UTC)
        self.counts: Counter[Status] = Counter()
        self._token, self._format = token, format
        self._events: list[tuple[datetime, KafkaRecord]] = []
        self._rejections: list[KafkaRecord] = []

    def take(self, events: Sequence[Event], entry: Any) -> EntryVerdict:
        """Accept all the events of one entry, or none."""
        for event in events:
            if reason := why_forbidden(self._token, event):
                return self._verdict("forbidden", reason)
            try:
                check_not_ahead(event.at.timestamp(), self.now.timestamp())
            except InvalidEvent as error:
                return self.reject(entry, str(error), event.patient_id)
        self._events += [(event.at, record_for(event)) for event in events]
        return self._verdict("accepted")

    def skip(self, reason: str) -> EntryVerdict:
        """Pass over a sound entry that carries no event."""
        return self._verdict("skipped", reason)

    def reject(self, entry: Any, reason: str, patient_id: str | None = None) -> EntryVerdict:
        """Refuse an entry, and keep it in `events.rejected`: phones show no one the answer."""
        payload = entry if isinstance(entry, bytes) else orjson.dumps(entry)
        origin = f"gateway:{self._format}:{self._token.id}"
        record = rejection(payload, reason, origin, epoch_ms(self.now))
        if patient_id := self._token.patient_id or patient_id:
            record = record.model_copy(update={"patient_id": patient_id})
        self._rejections.append((topics.REJECTED, None, record.model_dump_json().encode()))
        return self._verdict("rejected", reason)

    def records(self) -> list[KafkaRecord]:
        """List what is to be published."""
        if self._format != "events":
            # These often come newest first, which would leave the live reading without a trend.
            self._events.sort(key=itemgetter(0))
        return [record for _, record in self._events] + self._rejections

    def _verdict(self, status: Status, reason: str | None = None) -> EntryVerdict:
        self.counts[status] += 1
        return EntryVerdict(status, reason)


async def receive(
    request: Request, token: Token, format: Format, judge: Callable[[Upload, bytes], Response]
) -> Response:
    """Have `judge` go through the body, and give its answer once Kafka has what it took."""
    gateway: Gateway = request.app.state.gateway
    async with gateway.bodies.read(request) as body:
        upload = Upload(token, format)
        response = await gateway.bodies.work_on(body, lambda body: judge(upload, body))
        await gateway.publisher.send(upload.records())
    for outcome, count in upload.counts.items():
        metrics.ENTRIES.labels(format, outcome).inc(count)
    return response
