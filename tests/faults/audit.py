"""Compares what a site published, stored and paged with `replay` of the same events."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field

from glycostream.tools.local import wait_for
from glycostream_schemas import topics
from tests.support.pipeline import Replayed

_PAGES_WITHIN_S = 120


@dataclass
class Findings:
    """What one audit found."""

    outputs: int = 0
    pages: int = 0
    lost: int = 0  # Outputs, rejections and pages.
    repeated: int = 0
    in_flight: int = 0  # Pages sent twice, with one id, because the pager died before the answer.
    differences: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # Why the case could not run.

    def note(self, count, what):
        if count:
            self.differences.append(f"{count} {what}")
        return count


class Audit:
    """Each check covers what is new since the last."""

    def __init__(self, site, receivers=()):
        self.replayed = Replayed()
        self.published = defaultdict(dict)  # The first copy of each output, by topic and id.
        self.may_repeat = set()
        self._site = site
        self._receivers = receivers
        self._read = Counter()
        self._checked = defaultdict(set)
        self._paged = [Counter() for _ in receivers]

    def expect(self, arrivals, until_ms):
        self.replayed.take(arrivals, until_ms)

    def check_state(self, findings):
        stored, states = self.replayed.wait_stored(self._site), self.replayed.states
        unequal = [each for each in stored | states if stored.get(each) != states.get(each)]
        findings.note(len(unequal), "patients' states differ")

    def check_outputs(self, findings):
        """Call it once everything has been published."""
        for topic, expected in self.replayed.outputs.items():
            new = self._read_new(topic)
            wrong = sum(not _is_same(each, expected.get(each["id"], {})) for each in new)
            findings.note(wrong, f"records on {topic} are not replay's")
            due = expected.keys() - self._checked[topic]
            lost = due - self.published[topic].keys()
            findings.lost += findings.note(len(lost), f"records lost from {topic}")
            findings.outputs += len(due)
            self._checked[topic] |= due
        self._read_new(topics.REJECTED)
        missing = self.replayed.rejected - len(self.published[topics.REJECTED])
        findings.lost += findings.note(max(missing, 0), "rejections lost")
        findings.note(max(-missing, 0), "rejections too many")

    def check_pages(self, findings):
        with suppress(TimeoutError):
            wait_for(lambda: not any(map(self.owed, self._receivers)), _PAGES_WITHIN_S)
        alerts = self.replayed.outputs[topics.ALERTS]
        for receiver, before in zip(self._receivers, self._paged, strict=True):
            findings.lost += findings.note(len(self.owed(receiver)), "pages never delivered")
            new = Counter(page["id"] for page in receiver.pages()) - before
            findings.note(len(new.keys() - alerts.keys()), "pages for no alert of replay's")
            repeats = Counter({page: count - (page not in before) for page, count in new.items()})
            excused = repeats & Counter(self.may_repeat)
            findings.repeated += findings.note((repeats - excused).total(), "pages repeated")
            findings.in_flight += excused.total()
            findings.pages += new.total()
            before += new
        self.may_repeat = set()

    def owed(self, receiver):
        """List the pages that a receiver lacks: what is firing, and the end of all it heard of."""
        pages = receiver.pages()
        ids, heard = {page["id"] for page in pages}, {page["alert_id"] for page in pages}
        latest = {each["alert_id"]: each for each in self.replayed.outputs[topics.ALERTS].values()}
        return [
            alert
            for alert_id, alert in latest.items()
            if alert["id"] not in ids
            and alert["severity"] != "info"
            and (alert["status"] in ("opened", "repeated") or alert_id in heard)
        ]

    def _read_new(self, topic):
        records = self._site.records(topic)
        new = [json.loads(record.value) for record in records[self._read[topic] :]]
        self._read[topic] = len(records)
        for output in new:
            self.published[topic].setdefault(output["id"], output)
        return new


def _is_same(output, expected):
    # Only a live system can be late.
    return output | {"late": None} == expected | {"late": None}
