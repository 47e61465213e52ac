-- What is happening now. These views cost the same however much history there is.
CREATE SCHEMA ward;

-- One row. `now` is the pipeline's clock, carried forward in real time since the last heartbeat,
-- so ages keep growing when the pipeline or the recorder stops. `behind_s` is in real seconds, for
-- the slowest partition, and null until every partition has been heard from.
CREATE VIEW ward.clock AS
SELECT now, behind_s, coalesce(behind_s > 60, true) AS stale
FROM (
    SELECT coalesce(max(at + (now() - as_of)), now()) AS now,
           CASE WHEN count(*) >= max(partitions)
                THEN extract(epoch FROM now() - min(as_of))::float8 END AS behind_s
    FROM glycostream.heartbeats
) heard;

-- A zone that is newer than the server's tz database must not take the whole bed list down.
CREATE FUNCTION glycostream.local_time(moment timestamptz, zone text) RETURNS timestamp
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN moment AT TIME ZONE zone;
EXCEPTION WHEN invalid_parameter_value THEN
    RETURN moment AT TIME ZONE 'UTC';
END $$;

CREATE VIEW ward.patients AS
SELECT p.patient_id, p.status, p.status_at, p.discharged_at, p.ward, p.bed,
       coalesce(p.timezone, site.timezone) AS timezone, p.weight_kg, p.age_years,
       coalesce(p.urgent_low, site.urgent_low) AS urgent_low_mg_dl,
       greatest(coalesce(p.low, site.low), coalesce(p.urgent_low, site.urgent_low)) AS low_mg_dl,
       coalesce(p.high, site.high) AS high_mg_dl,
       starts_with(p.patient_id, 'simulated-') AS simulated
FROM glycostream.patients p CROSS JOIN (SELECT * FROM glycostream.site LIMIT 1) site;

-- A discharge, or a later alert of the same kind, closes an alert even if its own resolution was
-- lost with a worker's state.
CREATE VIEW ward.open_alerts AS
SELECT a.alert_id, a.patient_id, p.ward, p.bed, a.kind, a.record->>'severity' AS severity,
       a.status, a.record->>'message' AS message, a.opened_at, a.at AS changed_at,
       a.record->>'by' AS acknowledged_by,
       (a.record->>'snoozed_until')::timestamptz AS snoozed_until,
       CASE WHEN a.kind = 'urgent_low' THEN 1
            WHEN a.record->>'severity' = 'critical' THEN 2
            WHEN a.kind = 'low' THEN 3
            WHEN a.kind = 'predicted_low' THEN 4
            WHEN a.kind = 'sensor_fault' THEN 6
            WHEN a.kind = 'high' THEN 7
            WHEN a.kind = 'night_risk' THEN 8
            ELSE 5 END AS urgency,
       a.record
FROM glycostream.alerts a
CROSS JOIN LATERAL (
    SELECT * FROM glycostream.patients WHERE patient_id = a.patient_id LIMIT 1
) p
WHERE a.status <> 'resolved'
  AND (p.status <> 'discharged' OR a.opened_at > p.discharged_at)
  AND a.opened_at = (
      SELECT max(opened_at) FROM glycostream.alerts WHERE patient_id = a.patient_id AND kind = a.kind
  );

-- Every patient as of now, discharged or not. Filter it by patient_id, or read ward.beds.
CREATE VIEW ward.patient_states AS
SELECT p.patient_id, p.status, p.simulated, p.ward, p.bed, p.timezone,
       p.urgent_low_mg_dl, p.low_mg_dl, p.high_mg_dl,
       reading.mg_dl, reading.at AS reading_at,
       extract(epoch FROM greatest(clock.now, reading.seen_at) - reading.seen_at)::float8
           AS reading_age_s,
       recent.yes AS reading_is_recent,
       CASE WHEN recent.yes THEN coalesce(forecast.trend, slope.trend) END AS trend_mg_dl_min,
       (forecast.point->>'mg_dl')::float8 AS forecast_30_mg_dl,
       (forecast.point->>'p10')::float8 AS forecast_30_p10,
       (forecast.point->>'p90')::float8 AS forecast_30_p90,
       forecast.p_low_soon,
       tonight.state AS night_state,
       (night.record->>'probability')::float8 AS night_probability,
       night.record->>'reason' AS night_reason,
       alerts.open AS open_alerts,
       alerts.unacknowledged AS unacknowledged_alerts,
       -- The reading counts by itself too: it can be recorded before its alert, or without one.
       least(alerts.urgency,
             CASE WHEN NOT recent.yes THEN 5
                  WHEN reading.mg_dl < p.urgent_low_mg_dl THEN 1
                  WHEN reading.mg_dl < p.low_mg_dl THEN 3
                  WHEN tonight.state = 'at risk' THEN 8
                  WHEN tonight.state = 'not scored' THEN 9
                  ELSE 10 END) AS urgency
FROM ward.patients p
CROSS JOIN ward.clock
CROSS JOIN LATERAL (
    SELECT glycostream.local_time(clock.now, p.timezone) - interval '8 hours' AS since_morning
    OFFSET 0
) day
-- A reading stamped ahead of its arrival counts from its arrival, and so masks no later one.
LEFT JOIN LATERAL (
    SELECT * FROM (
        SELECT at, mg_dl, least(at, received_at) AS seen_at FROM glycostream.readings
        WHERE patient_id = p.patient_id ORDER BY at DESC LIMIT 24
    ) newest ORDER BY seen_at DESC, at DESC, mg_dl LIMIT 1
) reading ON true
CROSS JOIN LATERAL (
    SELECT coalesce(clock.now - reading.seen_at <= interval '20 minutes', false) AS yes
) recent
LEFT JOIN LATERAL (
    SELECT regr_slope(mg_dl, extract(epoch FROM at - reading.at) / 60) AS trend
    FROM glycostream.readings
    WHERE patient_id = p.patient_id AND at BETWEEN reading.at - interval '17 minutes' AND reading.at
    HAVING max(at) - min(at) >= interval '4 minutes'
) slope ON true
-- The previous reading's forecast stands in for the moment until this reading's arrives.
LEFT JOIN LATERAL (
    SELECT CASE WHEN at = reading.at THEN (record->>'trend_mg_dl_min')::float8 END AS trend,
           (record->>'p_low_soon')::float8 AS p_low_soon,
           jsonb_path_query_first(record, '$.points[*] ? (@.horizon_min == 30)') AS point
    FROM glycostream.forecasts
    WHERE patient_id = p.patient_id AND recent.yes
      AND at BETWEEN reading.at - interval '6 minutes' AND reading.at
    ORDER BY at DESC LIMIT 1
) forecast ON true
LEFT JOIN LATERAL (
    SELECT record FROM glycostream.nights
    WHERE patient_id = p.patient_id
      AND at > greatest(clock.now - interval '14 hours', p.discharged_at)
      AND (record->>'night')::date >= day.since_morning::date
    ORDER BY at DESC LIMIT 1
) night ON true
CROSS JOIN LATERAL (
    SELECT CASE WHEN (night.record->>'at_risk')::boolean THEN 'at risk'
                WHEN night.record->>'probability' IS NOT NULL THEN 'lower risk'
                WHEN night.record IS NOT NULL OR day.since_morning::time >= '12:00'
                    THEN 'not scored'
                ELSE 'due at 20:00' END AS state
) tonight
CROSS JOIN LATERAL (
    SELECT count(*) AS open, min(urgency) AS urgency,
           count(*) FILTER (WHERE status <> 'acknowledged') AS unacknowledged
    FROM ward.open_alerts WHERE patient_id = p.patient_id
) alerts;

-- Whoever is monitored or has an open alert. Sort by urgency: 1 is an urgent low, 10 is nothing.
CREATE VIEW ward.beds AS
SELECT * FROM ward.patient_states
WHERE patient_id = ANY (ARRAY(
    SELECT patient_id FROM glycostream.patients WHERE status <> 'discharged'
    UNION SELECT patient_id FROM ward.open_alerts
));
