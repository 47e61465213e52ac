"""The order of logging and sending, with a real receiver and a log that a test holds up."""

import asyncio
from contextlib import aclosing

import pytest

from glycostream.pager.notifier import Notifier
from glycostream.pager.sender import Sender
from tests.support.paging import Timeline, config_with, opened, then
from tests.support.receivers import MockReceiver


class StubCommitter:
    """Stands in for the active pager. `during_commit` happens while an attempt is being logged."""

    def __init__(self, hook):
        receivers = {"nurses": {"type": "alertmanager", "url": hook.url}}
        self.line = Timeline(config_with(receivers=receivers))
        self.is_active = True
        self.during_commit = lambda: None

    def may_send(self):
        return self.is_active

    def save(self):
        pass

    async def commit(self):
        self.during_commit()

    def take(self, alert):
        self.line.router.take(alert, 0, self.line.now_s, False, self.line.now_s)

    def run(self, *waits_s):
        async def turns():
            async with aclosing(Sender(self.line.config.receivers["nurses"])) as sender:
                notifier = Notifier("nurses", sender, self.line.router, self)
                for wait_s in waits_s:
                    self.line.now_s += wait_s
                    for case in self.line.router.review(self.line.now_s):
                        notifier.offer(case, self.line.now_s)
                    notifier.dispatch()
                    while notifier.tasks:
                        await asyncio.wait(notifier.tasks)

        asyncio.run(turns())


@pytest.fixture
def hook():
    with MockReceiver() as receiver:
        yield receiver


@pytest.fixture
def pager(hook, monkeypatch):
    pager = StubCommitter(hook)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.time", lambda: pager.line.now_s)
    pager.take(opened())
    return pager


def test_alertmanager_hears_an_open_alert_again_every_minute(pager, hook):
    pager.run(0, 30, 29, 1, 30, 30)
    assert [request.at - hook.requests[0].at for request in hook.requests] == [0, 60, 120]
    first, *later = [request.json[0] for request in hook.requests]
    assert all(a["labels"] == first["labels"] and a["endsAt"] > first["endsAt"] for a in later)


def test_an_alert_that_ends_while_its_attempt_is_logged_is_not_sent(pager, hook):
    pager.during_commit = lambda: pager.take(then(opened(), "resolved"))
    pager.run(0, 1, 1)
    assert (hook.requests, pager.line.router.cases) == ([], {})


def test_a_pager_that_learns_of_a_takeover_from_the_log_sends_nothing(pager, hook):
    pager.during_commit = lambda: setattr(pager, "is_active", False)
    pager.run(0, 1)
    assert hook.requests == []


def test_an_ending_that_is_refused_does_not_stay_for_ever(pager, hook):
    pager.run(0)
    hook.answer = 400
    pager.take(then(opened(), "resolved"))
    pager.run(1, 1)
    assert (len(hook.requests), pager.line.router.cases) == (2, {})
