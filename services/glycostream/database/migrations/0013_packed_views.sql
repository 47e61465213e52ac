-- The views over the tables of 0012. Those of the schema `ward` give what they gave.

-- A number in `width` bits after the first `skip`: a count of steps from the code `zero`, with
-- `scale` steps to a unit. The code 0 is null.
CREATE FUNCTION glycostream.unpacked(bits varbit, skip int, width int, scale float8, zero int = 1)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (nullif(substring(bits, skip + 1, width)::int, 0) - zero) / scale;

-- A number of a forecast's point. The first point has the place 1.
CREATE FUNCTION glycostream.of_point(bits varbit, place int, skip int, width int, scale float8)
RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (nullif(substring(bits, 59 * place + (182 - 59 + skip + 1), width)::int, 0) - 1) / scale;

-- Every forecast, however it is stored. `record` is null for one that is packed.
CREATE VIEW glycostream.stored_forecasts AS
SELECT p.patient_id, f.at, coalesce(m.name, record->>'model') AS model,
       coalesce(f.mg_dl, (record->>'mg_dl')::float8) AS mg_dl,
       coalesce(glycostream.unpacked(numbers, 0, 16, 100, 32768),
                (record->>'trend_mg_dl_min')::float8) AS trend_mg_dl_min,
       coalesce(glycostream.unpacked(numbers, 16, 10, 1000),
                (record->>'p_low_soon')::float8) AS p_low_soon,
       coalesce(glycostream.unpacked(numbers, 26, 18, 100),
                (record->>'insulin_on_board_u')::float8) AS insulin_on_board_u,
       coalesce(glycostream.unpacked(numbers, 44, 18, 10),
                (record->>'carbs_on_board_g')::float8) AS carbs_on_board_g,
       m.horizons_min, f.numbers, f.id, f.site_defaults, f.record
FROM glycostream.patients p
CROSS JOIN LATERAL (
    SELECT at, mg_dl, id, model_number, site_defaults, numbers, record
    FROM glycostream.packed_forecasts WHERE patient_number = p.number
    UNION ALL
    SELECT at, NULL, NULL, NULL, NULL, NULL, record
    FROM glycostream.earlier_forecasts WHERE patient_id = p.patient_id
) f
LEFT JOIN glycostream.forecast_models m ON m.number = f.model_number;

CREATE FUNCTION glycostream.points_of(horizons_min int[], numbers varbit, record jsonb)
RETURNS TABLE (horizon_min int, mg_dl float8, p10 float8, p90 float8, p_low float8, p_high float8)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT horizon, glycostream.of_point(numbers, place::int, 0, 13, 10),
           glycostream.of_point(numbers, place::int, 13, 13, 10),
           glycostream.of_point(numbers, place::int, 26, 13, 10),
           glycostream.of_point(numbers, place::int, 39, 10, 1000),
           glycostream.of_point(numbers, place::int, 49, 10, 1000)
    FROM unnest(horizons_min) WITH ORDINALITY AS packed (horizon, place)
    UNION ALL
    SELECT * FROM jsonb_to_recordset(record->'points') AS point (
        horizon_min int, mg_dl float8, p10 float8, p90 float8, p_low float8, p_high float8
    );
END;

CREATE OR REPLACE VIEW ward.forecast_points AS
SELECT f.patient_id, f.at, f.model,
       f.at + point.horizon_min * interval '1 minute' AS for_time, point.*
FROM glycostream.stored_forecasts f,
     glycostream.points_of(f.horizons_min, f.numbers, f.record) point;

CREATE OR REPLACE VIEW ward.physiology AS
SELECT * FROM (
    SELECT patient_id, at,
           coalesce(glycostream.unpacked(numbers, 62, 30, 10000),
                    (record->'physiology'->>'rag')::float8) AS rag,
           coalesce(glycostream.unpacked(numbers, 92, 30, 10000),
                    (record->'physiology'->>'rai')::float8) AS rai,
           coalesce(glycostream.unpacked(numbers, 122, 30, 10000),
                    (record->'physiology'->>'insulin')::float8) AS insulin,
           coalesce(glycostream.unpacked(numbers, 152, 30, 10000),
                    (record->'physiology'->>'glut4')::float8) AS glut4
    FROM glycostream.stored_forecasts
) curves WHERE rag IS NOT NULL;

-- Each forecast as it was published, but for an id that is implied. The view cannot be written to,
-- so a recorder of an earlier release stops at its first forecast, and loses none.
CREATE VIEW glycostream.forecasts AS
SELECT patient_id, at, coalesce(record, jsonb_build_object(
    'schema_version', 1, 'id', replace(id::text, '-', ''), 'patient_id', patient_id,
    'at', (to_jsonb(at AT TIME ZONE 'UTC') #>> '{}') || 'Z', 'site_defaults', site_defaults,
    'model', model, 'mg_dl', mg_dl, 'trend_mg_dl_min', trend_mg_dl_min, 'p_low_soon', p_low_soon,
    'insulin_on_board_u', insulin_on_board_u, 'carbs_on_board_g', carbs_on_board_g,
    'points', (
        SELECT coalesce(jsonb_agg(point), '[]')
        FROM glycostream.points_of(horizons_min, numbers, NULL) point),
    'physiology', (
        SELECT to_jsonb(curves) - 'patient_id' - 'at' FROM ward.physiology curves
        WHERE patient_id = f.patient_id AND at = f.at)
)) AS record
FROM glycostream.stored_forecasts f;

-- Each forecast point beside its own sensor's nearest reading within 2.5 minutes of its time.
CREATE OR REPLACE VIEW ward.forecast_outcomes AS
SELECT f.patient_id, f.at, f.model, point.horizon_min, point.mg_dl, point.p10, point.p90,
       f.mg_dl AS last_mg_dl, actual.mg_dl AS actual_mg_dl
FROM glycostream.stored_forecasts f
LEFT JOIN LATERAL (
    SELECT sensor FROM glycostream.readings WHERE patient_id = f.patient_id AND at = f.at
    ORDER BY abs(mg_dl - f.mg_dl), is_copy LIMIT 1
) origin ON true
CROSS JOIN glycostream.points_of(f.horizons_min, f.numbers, f.record) point
CROSS JOIN LATERAL (SELECT f.at + point.horizon_min * interval '1 minute' AS at) due
CROSS JOIN LATERAL (
    SELECT mg_dl FROM glycostream.readings r
    WHERE r.patient_id = f.patient_id AND r.sensor = coalesce(origin.sensor, r.sensor)
      AND r.at BETWEEN due.at - interval '150 seconds' AND due.at + interval '150 seconds'
    ORDER BY abs(extract(epoch FROM r.at - due.at)) LIMIT 1
) actual;

CREATE OR REPLACE VIEW ward.nights AS
SELECT n.patient_id, n.at, risk.*, coalesce(e.summary, e.record->>'summary') AS summary
FROM glycostream.nights n
CROSS JOIN jsonb_to_record(n.record) AS risk (
    night date, model text, probability float8, uncertainty float8, at_risk boolean, reason text,
    missing_inputs text[], long_gap boolean, late boolean, ward text, bed text
)
LEFT JOIN glycostream.explanations e USING (patient_id, at);

-- `cgm` ends at the night's 20:00, and the other branches start 5 minutes after it.
CREATE OR REPLACE VIEW ward.attention AS
SELECT e.patient_id, e.at AS night_at, step.branch,
       e.at + (step.number - CASE step.branch WHEN 'cgm' THEN 288 ELSE 0 END) * interval '5 minutes'
           AS at,
       step.weight
FROM glycostream.explanations e
CROSS JOIN LATERAL (
    SELECT branch.name AS branch, number,
           glycostream.unpacked(bits, 20 * (branch.skip + number - 1), 20, 1000000) AS weight
    -- Joining nothing to the bits fetches them once, and not for each weight.
    FROM (SELECT e.attention || B'' AS bits WHERE e.attention IS NOT NULL OFFSET 0) fetched,
         (VALUES ('cgm', 0, 288), ('rag', 288, 144), ('rai', 432, 144), ('glut4', 576, 144))
             AS branch (name, skip, steps),
         generate_series(1, branch.steps) number
    UNION ALL
    SELECT branch.name, number, weight::float8
    FROM jsonb_each(e.record->'attention') AS branch (name, weights),
         jsonb_array_elements_text(branch.weights) WITH ORDINALITY AS each (weight, number)
) step;

-- As in 0009, but for the forecast.
CREATE OR REPLACE VIEW ward.patient_states AS
SELECT p.patient_id, p.status, p.simulated, p.ward, p.bed, p.timezone,
       p.urgent_low_mg_dl, p.low_mg_dl, p.high_mg_dl,
       reading.mg_dl, reading.at AS reading_at,
       extract(epoch FROM greatest(clock.now, reading.seen_at) - reading.seen_at)::float8
           AS reading_age_s,
       recent.yes AS reading_is_recent,
       CASE WHEN recent.yes THEN coalesce(forecast.trend, slope.trend) END AS trend_mg_dl_min,
       coalesce(glycostream.of_point(forecast.numbers, forecast.place, 0, 13, 10),
                (forecast.point->>'mg_dl')::float8) AS forecast_30_mg_dl,
       coalesce(glycostream.of_point(forecast.numbers, forecast.place, 13, 13, 10),
                (forecast.point->>'p10')::float8) AS forecast_30_p10,
       coalesce(glycostream.of_point(forecast.numbers, forecast.place, 26, 13, 10),
                (forecast.point->>'p90')::float8) AS forecast_30_p90,
       forecast.p_low_soon,
       tonight.state AS night_state,
       (night.record->>'probability')::float8 AS night_probability,
       night.record->>'reason' AS night_reason,
       alerts.open AS open_alerts,
       alerts.unacknowledged AS unacknowledged_alerts,
       -- The reading counts by itself too: it can be recorded before its alert, or without one.
       least(alerts.urgency, blood.urgency,
             CASE WHEN sensor.state = 'silent' THEN 5
                  WHEN recent.yes AND
                    glycostream.is_under(reading.mg_dl, reading.in_mmol, p.urgent_low_mg_dl) THEN 1
                  WHEN recent.yes AND
                    glycostream.is_under(reading.mg_dl, reading.in_mmol, p.low_mg_dl) THEN 3
                  WHEN tonight.state = 'at risk' THEN 8
                  WHEN sensor.state = 'not expected' THEN 10
                  WHEN sensor.state = 'stopped' OR tonight.state = 'not scored' THEN 9
                  ELSE 10 END) AS urgency,
       p.ward_key, sensor.state AS sensor_state, reading.sensor,
       blood.mg_dl AS blood_mg_dl, blood.at AS blood_at,
       extract(epoch FROM greatest(clock.now, blood.seen_at) - blood.seen_at)::float8
           AS blood_age_s,
       blood.method AS blood_method, blood.off_scale AS blood_off_scale,
       blood.urgency IS NOT NULL AS blood_is_low,
       blood.sensor_mg_dl AS blood_sensor_mg_dl, blood.agrees AS blood_agrees,
       forecast.insulin_on_board_u, forecast.carbs_on_board_g
FROM ward.patients p
CROSS JOIN ward.clock
CROSS JOIN LATERAL (
    SELECT glycostream.local_time(clock.now, p.timezone) - interval '8 hours' AS since_morning
    OFFSET 0
) day
-- The lowest of the sensors that are reading, so that one never reassures while another is low.
-- Without a live one, the last.
LEFT JOIN LATERAL (
    SELECT * FROM (
        SELECT *, max(seen_at) FILTER (WHERE NOT is_stopped) OVER () AS newest_at,
               NOT is_stopped AND clock.now - seen_at <= live_for AS is_live
        FROM glycostream.last_readings WHERE patient_id = p.patient_id
    ) sensors
    ORDER BY CASE WHEN is_live AND (
                 glycostream.is_under(mg_dl, in_mmol, p.low_mg_dl)
                 OR seen_at >= newest_at - interval '6 minutes'
             ) THEN mg_dl END,
             seen_at DESC, mg_dl, is_copy
    LIMIT 1
) reading ON true
CROSS JOIN LATERAL (
    SELECT coalesce(reading.is_live AND clock.now - reading.seen_at <= interval '20 minutes', false)
        AS yes
) recent
CROSS JOIN LATERAL (
    SELECT CASE WHEN recent.yes THEN 'reading'
                WHEN reading.seen_at >= coalesce(p.status_at, '-infinity')
                    THEN CASE WHEN reading.is_stopped THEN 'stopped' ELSE 'silent' END
                WHEN EXISTS (
                    SELECT FROM glycostream.sensor_stops
                    WHERE patient_id = p.patient_id AND at >= coalesce(p.status_at, '-infinity')
                ) THEN 'stopped'
                WHEN p.sensor_expected THEN 'silent'
                ELSE 'not expected' END AS state
    OFFSET 0
) sensor
LEFT JOIN LATERAL (
    SELECT regr_slope(mg_dl, extract(epoch FROM at - reading.at) / 60) AS trend
    FROM glycostream.readings
    WHERE patient_id = p.patient_id AND sensor = reading.sensor
      AND at BETWEEN reading.at - interval '17 minutes' AND reading.at
    HAVING max(at) - min(at) >= interval '4 minutes'
) slope ON true
-- The previous reading's forecast stands in until this reading's arrives; another sensor's never.
LEFT JOIN LATERAL (
    SELECT CASE WHEN at = reading.at THEN trend_mg_dl_min END AS trend,
           p_low_soon, insulin_on_board_u, carbs_on_board_g, numbers,
           array_position(horizons_min, 30) AS place,
           jsonb_path_query_first(record, '$.points[*] ? (@.horizon_min == 30)') AS point
    FROM glycostream.stored_forecasts f
    WHERE patient_id = p.patient_id AND recent.yes
      AND at BETWEEN reading.at - interval '6 minutes' AND reading.at
      AND coalesce((
          SELECT bool_or(sensor = reading.sensor) FROM glycostream.readings
          WHERE patient_id = p.patient_id AND at = f.at
            AND abs(mg_dl - f.mg_dl) < 0.01
      ), true)
    ORDER BY at DESC LIMIT 1
) forecast ON true
-- The last blood value. A low counts for 12 hours, unless a sensor that agreed has since recovered.
LEFT JOIN LATERAL (
    SELECT b.*, CASE
        WHEN NOT glycostream.is_under(b.mg_dl, b.in_mmol, p.low_mg_dl) OR p.status = 'discharged'
          OR b.seen_at < greatest(clock.now - interval '12 hours', p.discharged_at) THEN NULL
        WHEN b.agrees AND EXISTS (
            SELECT FROM glycostream.readings r
            WHERE r.patient_id = p.patient_id AND r.sensor = b.sensor
              AND r.at >= b.seen_at + interval '15 minutes' AND r.mg_dl <= 600
              -- One that agreed without showing the low must rise by as much as blood must.
              AND r.mg_dl >= p.low_mg_dl + CASE WHEN b.sensor_mg_dl < p.low_mg_dl THEN 0
                                                ELSE b.sensor_mg_dl - b.mg_dl END
        ) THEN NULL
        WHEN glycostream.is_under(b.mg_dl, b.in_mmol, p.urgent_low_mg_dl) THEN 1
        ELSE 3 END AS urgency
    FROM ward.blood_values b
    WHERE b.patient_id = p.patient_id AND b.at >= (
        SELECT max(at) FROM glycostream.blood_values WHERE patient_id = p.patient_id
    ) - interval '1 hour'
    ORDER BY b.seen_at DESC, b.mg_dl LIMIT 1
) blood ON true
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
