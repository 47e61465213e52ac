-- A copy of glycostream_schemas.alert_kinds, which `schema.migrate` keeps up to date. A new kind of
-- alert therefore needs no migration.
CREATE TABLE glycostream.alert_kinds (
    kind text PRIMARY KEY,
    label text NOT NULL,
    severity text NOT NULL,
    urgency integer NOT NULL,
    critical_label text NOT NULL,  -- These two hold while an alert of the kind is critical.
    critical_urgency integer NOT NULL
);

-- A discharge, or a later alert of the same kind, closes an alert even if its own resolution was
-- lost with a worker's state. A kind without a row is still shown, in the middle of the list.
CREATE OR REPLACE VIEW ward.open_alerts AS
SELECT a.alert_id, a.patient_id, p.ward, p.bed, a.kind, a.record->>'severity' AS severity,
       a.status, a.record->>'message' AS message, a.opened_at, a.at AS changed_at,
       a.record->>'by' AS acknowledged_by,
       (a.record->>'snoozed_until')::timestamptz AS snoozed_until,
       CASE a.record->>'severity' WHEN 'critical' THEN coalesce(k.critical_urgency, 2)
            ELSE coalesce(k.urgency, 5) END AS urgency,
       a.record,
       coalesce(CASE a.record->>'severity' WHEN 'critical' THEN k.critical_label ELSE k.label END,
                a.kind) AS label
FROM glycostream.alerts a
CROSS JOIN LATERAL (
    SELECT * FROM glycostream.patients WHERE patient_id = a.patient_id LIMIT 1
) p
LEFT JOIN glycostream.alert_kinds k ON k.kind = a.kind
WHERE a.status <> 'resolved'
  AND (p.status <> 'discharged' OR a.opened_at > p.discharged_at)
  AND a.opened_at = (
      SELECT max(opened_at) FROM glycostream.alerts WHERE patient_id = a.patient_id AND kind = a.kind
  );
