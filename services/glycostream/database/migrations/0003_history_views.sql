-- What has happened. Filter these by patient_id or by time.

CREATE VIEW ward.readings AS
SELECT patient_id, at, received_at, mg_dl FROM glycostream.readings;

CREATE VIEW ward.doses AS
SELECT patient_id, at, type, amount, duration_min, route FROM glycostream.doses;

CREATE VIEW ward.forecast_points AS
SELECT f.patient_id, f.at, f.record->>'model' AS model,
       f.at + point.horizon_min * interval '1 minute' AS for_time, point.*
FROM glycostream.forecasts f,
     jsonb_to_recordset(f.record->'points') AS point (
         horizon_min integer, mg_dl float8, p10 float8, p90 float8, p_low float8, p_high float8
     );

CREATE VIEW ward.physiology AS
SELECT f.patient_id, f.at, curves.*
FROM glycostream.forecasts f,
     jsonb_to_record(nullif(f.record->'physiology', 'null')) AS curves (
         rag float8, rai float8, insulin float8, glut4 float8
     )
WHERE curves.rag IS NOT NULL;

CREATE VIEW ward.nights AS
SELECT n.patient_id, n.at, risk.*, e.record->>'summary' AS summary
FROM glycostream.nights n
CROSS JOIN jsonb_to_record(n.record) AS risk (
    night date, model text, probability float8, uncertainty float8, at_risk boolean, reason text,
    missing_inputs text[], long_gap boolean, late boolean, ward text, bed text
)
LEFT JOIN glycostream.explanations e USING (patient_id, at);

-- `cgm` ends at the night's 20:00, and the other branches start 5 minutes after it.
CREATE VIEW ward.attention AS
SELECT e.patient_id, e.at AS night_at, branch.name AS branch,
       e.at + (step.number - CASE branch.name WHEN 'cgm' THEN 288 ELSE 0 END) * interval '5 minutes'
           AS at,
       step.weight::float8 AS weight
FROM glycostream.explanations e,
     jsonb_each(e.record->'attention') AS branch (name, weights),
     jsonb_array_elements_text(branch.weights) WITH ORDINALITY AS step (weight, number);

CREATE VIEW ward.alert_changes AS
SELECT c.alert_id, c.sequence, c.patient_id, c.at, change.kind, change.status, change.severity,
       change.message, change.ward, change.bed, change.mg_dl,
       CASE change.status WHEN 'acknowledged' THEN change.by END AS acknowledged_by,
       change.snoozed_until, change.resolution
FROM glycostream.alert_changes c,
     jsonb_to_record(c.record) AS change (
         kind text, status text, severity text, message text, ward text, bed text, mg_dl float8,
         by text, snoozed_until timestamptz, resolution text
     );

-- One row for each alert, with its first acknowledgement.
CREATE VIEW ward.alerts AS
SELECT a.alert_id, a.patient_id, a.record->>'ward' AS ward, a.record->>'bed' AS bed, a.kind,
       a.record->>'severity' AS severity, a.status, a.opened_at,
       first.at AS acknowledged_at, first.by AS acknowledged_by,
       CASE a.status WHEN 'resolved' THEN a.at END AS resolved_at,
       a.record->>'resolution' AS resolution
FROM glycostream.alerts a
LEFT JOIN LATERAL (
    SELECT at, record->>'by' AS by FROM glycostream.alert_changes
    WHERE alert_id = a.alert_id AND record->>'status' = 'acknowledged'
    ORDER BY sequence LIMIT 1
) first ON true;

-- Each forecast point beside the nearest reading within 2.5 minutes of its time.
CREATE VIEW ward.forecast_outcomes AS
SELECT f.patient_id, f.at, f.record->>'model' AS model, point.*,
       (f.record->>'mg_dl')::float8 AS last_mg_dl, actual.mg_dl AS actual_mg_dl
FROM glycostream.forecasts f
CROSS JOIN jsonb_to_recordset(f.record->'points') AS point (
    horizon_min integer, mg_dl float8, p10 float8, p90 float8
)
CROSS JOIN LATERAL (SELECT f.at + point.horizon_min * interval '1 minute' AS at) due
CROSS JOIN LATERAL (
    SELECT mg_dl FROM glycostream.readings r
    WHERE r.patient_id = f.patient_id
      AND r.at BETWEEN due.at - interval '150 seconds' AND due.at + interval '150 seconds'
    ORDER BY abs(extract(epoch FROM r.at - due.at)) LIMIT 1
) actual;

-- Nights that are over. `went_low` is null unless 70% of the quarter hours hold a reading.
CREATE VIEW ward.night_outcomes AS
SELECT n.patient_id, n.at, n.night, n.model, n.probability, n.at_risk, seen.lowest_mg_dl,
       CASE WHEN seen.quarters >= 0.7 * 48 THEN seen.lowest_mg_dl < 70 END AS went_low
FROM ward.nights n
JOIN ward.patients p USING (patient_id)
CROSS JOIN LATERAL (
    SELECT min(mg_dl) AS lowest_mg_dl,
           count(DISTINCT floor(extract(epoch FROM r.at - n.at) / 900)) AS quarters
    FROM glycostream.readings r
    WHERE r.patient_id = n.patient_id AND r.at >= n.at AND r.at < n.at + interval '13 hours'
      AND glycostream.local_time(r.at, p.timezone) < n.night + interval '32 hours'
) seen
WHERE glycostream.local_time((SELECT now FROM ward.clock), p.timezone)
      >= n.night + interval '32 hours';
