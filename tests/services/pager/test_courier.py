"""The order of logging and sending, with a real receiver and a log that a test holds up."""

import asyncio
from contextlib import aclosing

import pytest

from glycostream.pager.courier import Courier
from glycostream.pager.sender import Sender
from tests.support.paging import Timeline, config_with, opened, then
from tests.support.receivers import Receiver


class Desk:
    """Stands in for the shift. `during_commit` happens while an attempt is being logged."""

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
        self.line.desk.take(alert, 0, self.line.now_s, False, self.line.now_s)

    def run(self, *waits_s):
        async def turns():
            async with aclosing(Sender(self.line.config.receivers["nurses"])) as sender:
                courier = Courier("nurses", sender, self.line.desk, self)
                for wait_s in waits_s:
                    self.line.now_s += wait_s
                    for case in self.line.desk.review(self.line.now_s):
                        courier.offer(case, self.line.now_s)
                    courier.dispatch()
                    while courier.tasks:
                        await asyncio.wait(courier.tasks)

        asyncio.run(turns())


@pytest.fixture
def hook():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def desk(hook, monkeypatch):
    desk = Desk(hook)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.time", lambda: desk.line.now_s)
    desk.take(opened())
    return desk


def test_alertmanager_hears_an_open_alert_again_every_minute(desk, hook):
    desk.run(0, 30, 29, 1, 30, 30)
    assert [request.at - hook.requests[0].at for request in hook.requests] == [0, 60, 120]
    first, *later = [request.json[0] for request in hook.requests]
    assert all(a["labels"] == first["labels"] and a["endsAt"] > first["endsAt"] for a in later)


def test_an_alert_that_ends_while_its_attempt_is_logged_is_not_sent(desk, hook):
    desk.during_commit = lambda: desk.take(then(opened(), "resolved"))
    desk.run(0, 1, 1)
    assert (hook.requests, desk.line.desk.cases) == ([], {})


def test_a_pager_that_learns_of_a_takeover_from_the_log_sends_nothing(desk, hook):
    desk.during_commit = lambda: setattr(desk, "is_active", False)
    desk.run(0, 1)
    assert hook.requests == []


def test_an_ending_that_is_refused_does_not_stay_for_ever(desk, hook):
    desk.run(0)
    hook.answer = 400
    desk.take(then(opened(), "resolved"))
    desk.run(1, 1)
    assert (len(hook.requests), desk.line.desk.cases) == (2, {})
