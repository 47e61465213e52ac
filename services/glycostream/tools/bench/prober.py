"""Sends live readings, and times what comes back for each."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from itertools import cycle
from typing import Any, Final, NamedTuple, Self

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from glycostream.tools.bench.environment import PARTITIONS
from glycostream.tools.local import LocalError
from glycostream_schemas import Glucose, topics
from glycostream_streams.timeline import epoch_ms

URGENT_MG_DL: Final = 45
_INTERVAL_S: Final = 300
_ANSWER_S: Final = 60
_BURST_BETWEEN_POLLS: Final = 50


class Probe(NamedTuple):
    """A reading to send. It is stamped as it leaves."""

    patient_id: str
    mg_dl: float
    source: str | None = None


class Prober:
    """Sends each of `probes` once in five minutes to `source`, and reads the `answers` topics."""

    def __init__(
        self, broker: str, probes: Sequence[Probe], source: str, answers: Iterable[str]
    ) -> None:
        self.nights = self.scored = self.explanations = 0
        self.last_night_at = self.last_explanation_at = -math.inf  # By `time.time`.
        self._source = source
        self._gap_s = _INTERVAL_S / len(probes)
        self._probes = cycle(probes)
        self._burst: deque[Probe] = deque()
        self._burst_at = math.inf
        self._lows: dict[str, float] = {}
        self._forecasts: dict[tuple[str, int], float] = {}
        self._sent: dict[str, list[tuple[int, float]]] = defaultdict(list)
        self._waits_s: dict[str, list[float]] = defaultdict(list)
        self._producer = Producer({"bootstrap.servers": broker, "linger.ms": 0})
        self._producer.list_topics(source)
        self._consumer = Consumer(
            {"bootstrap.servers": broker, "group.id": "bench", "enable.auto.commit": False}
        )
        names = list(answers)
        self._hears_forecasts = any(name.endswith(topics.FORECASTS) for name in names)
        self._consumer.assign(
            [TopicPartition(name, n, OFFSET_BEGINNING) for name in names for n in range(PARTITIONS)]
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._producer.flush(_ANSWER_S)
        self._consumer.close()

    def plan_burst(self, probes: Iterable[Probe], at: float) -> None:
        """Also send these, as fast as they go, once `time.time` has passed `at`."""
        self._burst, self._burst_at = deque(probes), at

    def run(self, is_over: Callable[[], bool]) -> dict[str, Any]:
        """Send until told to stop, and wait for every answer. Raises LocalError for a lost low."""
        self._waits_s.clear()
        due = time.monotonic()
        while not is_over():
            if time.monotonic() >= due:
                self._send(next(self._probes))
                due += self._gap_s
            if self._burst and time.time() >= self._burst_at:
                for _ in range(min(len(self._burst), _BURST_BETWEEN_POLLS)):
                    self._send(self._burst.popleft())
                self._listen(0)
            else:
                self._listen(min(max(due - time.monotonic(), 0.001), 0.1))
        gives_up = time.monotonic() + _ANSWER_S
        while (self._lows or self._forecasts) and time.monotonic() < gives_up:
            self._listen(0.1)
        if self._lows:
            raise LocalError(f"{len(self._lows)} urgent lows got no answer")
        figures = spread("lows", self._waits_s["urgent_low"])
        if self._hears_forecasts:
            figures["forecasts"] = spread("count", self._waits_s["forecast"])
            figures["forecasts"]["unanswered"] = len(self._forecasts)
            figures["predicted_lows"] = spread("count", self._waits_s["predicted_low"])
            self._forecasts.clear()
        return figures

    def _send(self, probe: Probe) -> None:
        patient_id, mg_dl, source = probe
        at = datetime.now(UTC)
        reading = Glucose(patient_id=patient_id, at=at, value=mg_dl, unit="mg/dL", source=source)
        at_ms, now = epoch_ms(at), time.monotonic()
        if mg_dl == URGENT_MG_DL:
            self._lows[patient_id] = now
        if self._hears_forecasts:
            self._forecasts[patient_id, at_ms] = now
            self._sent[patient_id].append((at_ms, now))
        self._producer.produce(self._source, reading.model_dump_json(), patient_id)
        self._producer.poll(0)

    def _listen(self, timeout_s: float) -> None:
        message = self._consumer.poll(timeout_s)
        if message is None or message.error():
            return
        now, topic = time.monotonic(), message.topic() or ""
        if topic.endswith(topics.EXPLANATIONS):
            self.explanations += 1
            self.last_explanation_at = time.time()
            return
        record = orjson.loads(message.value() or b"{}")
        if topic.endswith(topics.NIGHTLY):
            self.nights += 1
            self.scored += record["probability"] is not None
            self.last_night_at = time.time()
        elif topic.endswith(topics.FORECASTS):
            self._note("forecast", self._forecasts.pop(_about(record), None), now)
        elif record.get("kind") == "urgent_low" or "value" in record:  # Or the forwarder's copy.
            self._note("urgent_low", self._lows.pop(record["patient_id"], None), now)
        elif record.get("kind") == "predicted_low" and record["status"] == "opened":
            # An alert is stamped with the second in which its reading arrived.
            patient_id, at_ms = _about(record)
            causes = [sent for sent_ms, sent in self._sent[patient_id] if sent_ms < at_ms + 1000]
            self._note("predicted_low", max(causes, default=None), now)

    def _note(self, kind: str, sent: float | None, now: float) -> None:
        if sent is not None:
            self._waits_s[kind].append(now - sent)


def spread(count_key: str, waits_s: Sequence[float]) -> dict[str, Any]:
    """Give the number of waits with their median, p99 and longest, which are None for no wait."""
    p50 = p99 = most = None
    if waits_s:
        p50, p99, most = np.percentile(1000 * np.array(waits_s), [50, 99, 100]).round(1).tolist()
    return {count_key: len(waits_s), "p50_ms": p50, "p99_ms": p99, "max_ms": most}


def _about(record: dict[str, Any]) -> tuple[str, int]:
    return record["patient_id"], epoch_ms(datetime.fromisoformat(record["at"]))
