from glycostream.pager.progress import PipelineProgress
from glycostream.pager.switch import why_withheld
from tests.support.paging import heartbeat

NOW_S = 1_800_000_000


def is_fed(*beats, critical_waiting_s=0):
    progress = PipelineProgress(2, delayed_after_s=60)
    for beat in beats:
        progress.note(beat)
    return why_withheld(NOW_S - progress.as_of_s(), 60, critical_waiting_s) is None


def test_the_switch_needs_a_recent_heartbeat_from_every_partition():
    first = heartbeat(0, NOW_S - 2)
    assert is_fed(first, heartbeat(1, NOW_S - 50))
    assert not is_fed()
    assert not is_fed(first)
    assert not is_fed(first, heartbeat(7, NOW_S))
    assert not is_fed(first, heartbeat(1, NOW_S - 61))
    assert not is_fed(first, heartbeat(1, NOW_S, lag_s=61))


def test_a_critical_page_that_cannot_be_delivered_stops_its_heartbeats():
    beats = heartbeat(0, NOW_S), heartbeat(1, NOW_S)
    assert is_fed(*beats, critical_waiting_s=100)
    assert not is_fed(*beats, critical_waiting_s=121)
