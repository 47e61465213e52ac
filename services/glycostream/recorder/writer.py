"""Writes a batch of records and the position after it in one transaction."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Final

import psycopg

from glycostream.database.arrays import as_arrays
from glycostream.database.connections import BlockingConnection
from glycostream.database.write_lock import TAKE_WRITE_LOCK
from glycostream.figures import store
from glycostream.recorder import (
    forecasts,
    merges,
    metrics,
    new_events,
    output_statements,
    patients,
    statements,
    stays,
)
from glycostream.recorder.decoding import ConsumedRecord, Write, note_unreadable, writes_for
from glycostream.recorder.erasure import erased_until
from glycostream_schemas import Heartbeat
from glycostream_streams.settings import SiteSettings

Partition = tuple[str, int]

# What one record can cause. Any other error is the database's, and the batch is tried again.
_BAD_RECORD: Final = (
    psycopg.DataError,
    psycopg.IntegrityError,
    psycopg.errors.ProgramLimitExceeded,
)
# These change nothing that the hospital figures count.
_UNCOUNTED: Final = (None, statements.READING_AHEAD, statements.SENSOR_STOP)
# Without an id, these can only add a row at their own time.
_ONLY_ADD: Final = (
    *(statements.READING, statements.LATE_READING, statements.SENSOR_ERROR),
    *(statements.DOSE, statements.BLOOD_VALUE),
)


class HistoryWriter:
    """Applies each record once, even with another recorder writing to the same database."""

    def __init__(self, connection: BlockingConnection, topic_ids: Mapping[str, str]) -> None:
        self._connection = connection
        self._topic_ids = topic_ids
        # A plan that was made while a table was empty would scan it all through a catch-up. And a
        # recorder that freezes must not keep the write lock.
        connection.set_in_transactions(
            enable_seqscan="off",
            jit="off",
            lock_timeout="60s",
            idle_in_transaction_session_timeout="30s",
        )

    def set_site(self, site: SiteSettings) -> None:
        """Give the views the site's defaults."""
        with self._connection.transaction():
            self._connection.execute(TAKE_WRITE_LOCK)
            store.note_zone(self._connection, site.timezone)
            self._connection.execute(
                "UPDATE glycostream.site SET timezone = %s, urgent_low = %s, low = %s, high = %s",
                [site.timezone, site.urgent_low_mg_dl, site.low_mg_dl, site.high_mg_dl],
            )

    def positions(self) -> dict[Partition, int]:
        """Give each partition's next offset. A topic that was made anew has none."""
        rows = self._connection.execute(
            "SELECT topic, partition, topic_id, next_offset FROM glycostream.positions"
        )
        return {
            (topic, partition): offset
            for topic, partition, topic_id, offset in rows
            if topic_id == self._topic_ids.get(topic)
        }

    def move(self, positions: Mapping[Partition, int]) -> None:
        """Set the next offset of some partitions."""
        if not positions:
            return
        self._connection.execute(
            """INSERT INTO glycostream.positions
            SELECT * FROM unnest(%s::text[], %s::int[], %s::text[], %s::bigint[])
            ON CONFLICT (topic, partition) DO UPDATE
            SET topic_id = excluded.topic_id, next_offset = excluded.next_offset""",
            as_arrays((*key, self._topic_ids[key[0]], at) for key, at in positions.items()),
        )

    def write(self, messages: Sequence[ConsumedRecord]) -> None:
        """Apply the records that lie past the stored positions, in their order."""
        with metrics.WRITE_SECONDS.time(), self._connection.transaction():
            self._connection.execute(TAKE_WRITE_LOCK)
            done = self.positions()
            messages = [m for m in messages if m.offset >= done.get((m.topic, m.partition), 0)]
            self._apply([write for message in messages for write in writes_for(message)])
            self.move({(m.topic, m.partition): m.offset + 1 for m in messages})
        for topic, count in Counter(message.topic for message in messages).items():
            metrics.RECORDS.labels(topic).inc(count)

    def confirm(self, heartbeats: Iterable[tuple[ConsumedRecord, Heartbeat]]) -> None:
        """Store heartbeats. All that was published before them must be written already."""
        for message, heartbeat in heartbeats:
            try:
                with self._connection.transaction():  # It raises if another server has taken over.
                    self._connection.execute(statements.HEARTBEAT, vars(heartbeat))
            except _BAD_RECORD as error:
                note_unreadable(message, error)

    def behind_s(self) -> float | None:
        """Tell how far the ward's views are behind, if that is known."""
        with self._connection.transaction():
            [(behind_s,)] = self._connection.execute("SELECT behind_s FROM ward.clock").fetchall()
        return behind_s

    def _apply(self, writes: Sequence[Write]) -> None:
        """Apply the writes; if PostgreSQL refuses one, halve the batch until it stands alone."""
        if not writes:
            return
        try:
            with self._connection.transaction():
                for is_merge, run in groupby(writes, key=lambda write: "into" in write.values):
                    kept = self._not_erased(list(run))
                    if is_merge:
                        for write in kept:
                            merges.apply(self._connection, write)
                    else:
                        self._store(merges.for_survivors(self._connection, kept))
        except _BAD_RECORD as error:
            if len(writes) == 1:
                note_unreadable(writes[0].message, error)
            else:
                self._apply(writes[: len(writes) // 2])
                self._apply(writes[len(writes) // 2 :])

    def _not_erased(self, writes: Sequence[Write]) -> list[Write]:
        erased = erased_until(self._connection, {write.patient_id for write in writes})
        return [
            write
            for write in writes
            if write.patient_id not in erased or write.arrived_at > erased[write.patient_id]
        ]

    def _store(self, writes: Sequence[Write]) -> None:
        known = patients.ensure(self._connection, writes)
        outputs = defaultdict(list)
        for write in writes:
            if not write.entry:
                outputs[write.statement].append(write)
        if events := [write for write in writes if write.entry]:
            self._store_events(events, known.discharged)
        forecasts.store(
            self._connection, outputs.pop(output_statements.FORECAST, []), known.numbers
        )
        for same_kind in outputs.values():
            self._execute(same_kind)

    def _store_events(self, writes: Sequence[Write], discharged: set[str]) -> None:
        entries = [(write.patient_id, write.entry) for write in writes if write.entry]
        stays.follow(self._connection, entries, discharged)
        left = new_events.insert(self._connection, writes)
        self._execute(left)
        recent_from_ms = 1000 * store.recent_from(self._connection)
        changed = {id for id, entry in entries if entry.at_ms < recent_from_ms}
        changed |= {write.patient_id for write in left if _may_change_the_past(write)}
        store.flag(self._connection, changed)

    def _execute(self, writes: Sequence[Write]) -> None:
        with self._connection.cursor() as cursor:
            for statement, run in groupby(writes, key=lambda write: write.statement):
                if statement:
                    cursor.executemany(statement, [write.values for write in run])


def _may_change_the_past(write: Write) -> bool:
    if write.statement in _ONLY_ADD:
        return write.values["event_id"] is not None
    return write.statement not in _UNCOUNTED
