"""The SQL that stores one output of the engine or the pager. Storing it again changes nothing."""

from typing import Final

FORECAST: Final = "forecasts.store"  # No statement: a batch's forecasts are packed together.

NIGHT: Final = """
    INSERT INTO glycostream.nights AS old VALUES (%(patient_id)s, %(at)s, %(record)s)
    ON CONFLICT (patient_id, at) DO UPDATE SET record = excluded.record
    WHERE old.record <> excluded.record AND NOT %(is_merged)s"""

EXPLANATION: Final = """
    INSERT INTO glycostream.explanations AS old
    VALUES (%(patient_id)s, %(at)s, %(record)s, %(summary)s, %(attention)s, %(rest)s)
    ON CONFLICT (patient_id, at) DO UPDATE
    SET record = excluded.record, summary = excluded.summary, attention = excluded.attention,
        rest = excluded.rest
    WHERE old IS DISTINCT FROM excluded AND NOT %(is_merged)s"""

# A change's record leaves out what is null, and what its row has in a column.
ALERT: Final = """
    WITH change AS (
        INSERT INTO glycostream.alert_changes
        VALUES (%(id)s, %(alert_id)s, %(sequence)s, %(patient_id)s, %(at)s,
                jsonb_strip_nulls(%(record)s::jsonb - '{id,alert_id,sequence,at}'::text[]))
        ON CONFLICT DO NOTHING
    )
    INSERT INTO glycostream.alerts AS old
    VALUES (%(alert_id)s, %(sequence)s, %(patient_id)s, %(kind)s, %(status)s, %(opened_at)s,
            %(at)s, %(record)s)
    ON CONFLICT (alert_id) DO UPDATE
    SET sequence = excluded.sequence, status = excluded.status, at = excluded.at,
        record = excluded.record
    WHERE (excluded.at, excluded.sequence) > (old.at, old.sequence)"""

PAGE_RECEIPTS: Final = """
    INSERT INTO glycostream.page_receipts VALUES (%(alert_id)s, %(patient_id)s, %(at)s, %(record)s)
    ON CONFLICT (alert_id) DO UPDATE SET record = excluded.record"""

PAGER_STATUS: Final = """
    INSERT INTO glycostream.pager_status (record) VALUES (%(record)s)
    ON CONFLICT (only_row) DO UPDATE SET record = excluded.record"""
