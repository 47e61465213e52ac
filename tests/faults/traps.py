"""Runs a service that can be made to `kill -9` itself at one step of its commit order.

    python -m tests.faults.traps SERVICE

The service is the real one, untouched until SIGUSR1 sets the traps named in the file that TRAP_FILE
gives. The product has no such switch.
"""

import asyncio
import os
import signal
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

ARMED = "The trap is set"

_WRITE = "glycostream_streams.store.states:StateStore.write"
_COMMIT = "aiokafka:AIOKafkaConsumer.commit"
_PUBLISH = "glycostream.ingest.publisher:EventPublisher.send"
_PAGE = "glycostream.pager.sender:Sender.send"
# Longer than the time between two stores or two commits, so that one made too early is made.
_HOLD_S = 4


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _wrap(target, wrapper):
    """Have `wrapper(original, *arguments)` called in place of "module:Class.method"."""
    owner, _, name = target.rpartition(".")
    original = getattr(resolve_name(owner), name)
    setattr(resolve_name(owner), name, lambda *args, **more: wrapper(original, *args, **more))


def _die_at(target, *, after):
    async def wrapper(original, *args, **more):
        if after:
            await original(*args, **more)
        _die()

    _wrap(target, wrapper)


def _at_first_alert(action):
    """Act when a worker has computed an alert, and has yet to publish it."""
    actions = [action]

    def wrapper(original, publisher, outputs, *args, **more):
        if outputs.alerts and actions:
            actions.pop()()
        original(publisher, outputs, *args, **more)

    _wrap("glycostream_streams.worker.output_publisher:OutputPublisher.publish", wrapper)


def _die_while_sending(store, is_held=lambda topic, partition: True):
    """Keep sends from reaching the broker, and die a while later, though not amid a `store`."""
    storing = asyncio.Lock()
    dying = []

    async def die_later():
        await asyncio.sleep(_HOLD_S)
        async with storing:
            _die()

    def route(original, publisher, queue):
        if is_held(queue.topic, queue.place.partition):
            dying.append(asyncio.create_task(die_later()))
        else:
            original(publisher, queue)

    async def guarded(original, *args, **more):
        async with storing:
            return await original(*args, **more)

    _wrap("glycostream_streams.runtime.publisher:Publisher._route", route)
    _wrap(store, guarded)


def _ack_before_publishing(module):
    """Put in the bug that the suite exists to catch."""

    async def at_once(sends):
        pass

    assert resolve_name(module).acknowledged
    resolve_name(module).acknowledged = at_once


_IN_A_WORKER = {
    "computed": _die,
    "sending": partial(_die_while_sending, _WRITE),
    "half-sent": partial(_die_while_sending, _WRITE, lambda topic, _: topic != "alerts"),
    "published": partial(_die_at, _WRITE, after=False),
    "stored": partial(_die_at, _WRITE, after=True),
    "acked": partial(_die_at, _COMMIT, after=True),
}
TRAPS = {
    **{f"worker-{step}": partial(_at_first_alert, trap) for step, trap in _IN_A_WORKER.items()},
    "worker-bug": partial(_ack_before_publishing, "glycostream_streams.worker.pipeline"),
    "intake-sending": partial(_die_while_sending, _COMMIT),
    "intake-half-sent": partial(_die_while_sending, _COMMIT, lambda _, partition: partition % 2),
    "intake-published": partial(_die_at, _COMMIT, after=False),
    "intake-acked": partial(_die_at, _COMMIT, after=True),
    "intake-bug": partial(_ack_before_publishing, "glycostream_streams.intake.session"),
    "hl7-sending": partial(_die_at, _PUBLISH, after=False),
    "hl7-published": partial(_die_at, _PUBLISH, after=True),
    "pager-logged": partial(_die_at, _PAGE, after=False),
    "pager-sent": partial(_die_at, _PAGE, after=True),
}


def _arm(*_):
    for name in Path(os.environ["TRAP_FILE"]).read_text().split():
        TRAPS[name]()
    os.write(1, f"{ARMED}\n".encode())


if __name__ == "__main__":
    from glycostream.cli import main

    signal.signal(signal.SIGUSR1, _arm)
    main()
