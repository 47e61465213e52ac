-- `sensor` is the sensor_id or else the source, and '' for none. Earlier rows have none.
ALTER TABLE glycostream.readings
    ADD sensor text NOT NULL DEFAULT '',
    ADD is_sensor_id boolean NOT NULL DEFAULT false,
    ADD in_mmol boolean NOT NULL DEFAULT false,
    -- The same reading came first under another name. It is kept, because the two may yet be two
    -- sensors that agreed, and each needs its whole trace. The history counts it once.
    ADD is_copy boolean NOT NULL DEFAULT false;
-- Two sensors may number their readings alike.
DROP INDEX glycostream.readings_patient_id_event_id_idx;
CREATE UNIQUE INDEX ON glycostream.readings (patient_id, event_id, sensor)
    WHERE event_id IS NOT NULL;

ALTER TABLE glycostream.patients
    ADD ward_key text NOT NULL DEFAULT '',  -- The ward without case or surrounding space.
    ADD sensor_expected boolean,
    ADD stay_log bytea;  -- The engine's StayLog, in MessagePack. Null until a stay next changes.
CREATE INDEX ON glycostream.patients (heard_at) WHERE status = 'discharged';

CREATE TABLE glycostream.sensor_stops (
    patient_id text NOT NULL,
    sensor text NOT NULL,
    at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    event_id text,
    is_sensor_id boolean NOT NULL,
    PRIMARY KEY (patient_id, at, sensor)
);

-- Each sensor's last reading that was stamped too far ahead or behind to be live.
CREATE TABLE glycostream.mistimed_readings (
    patient_id text NOT NULL,
    sensor text NOT NULL,
    at timestamptz NOT NULL,  -- When it arrived.
    stamped_at timestamptz NOT NULL,
    mg_dl float8 NOT NULL CHECK (mg_dl > 0 AND mg_dl <= 1000),
    in_mmol boolean NOT NULL,
    event_id text,
    PRIMARY KEY (patient_id, sensor)
);
CREATE INDEX ON glycostream.mistimed_readings (at);

-- A limit holds in the reading's own unit, to the tenth of a mmol/L that staff know it by.
CREATE FUNCTION glycostream.is_under(mg_dl float8, in_mmol boolean, limit_mg_dl float8)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN in_mmol THEN mg_dl::numeric < 18 * round(limit_mg_dl::numeric / 18, 1)
                ELSE mg_dl < limit_mg_dl END
$$;

CREATE OR REPLACE VIEW ward.readings AS
SELECT patient_id, at, received_at, mg_dl, sensor FROM glycostream.readings WHERE NOT is_copy;

-- Each forecast point beside its own sensor's nearest reading within 2.5 minutes of its time.
CREATE OR REPLACE VIEW ward.forecast_outcomes AS
SELECT f.patient_id, f.at, f.record->>'model' AS model, point.*,
       (f.record->>'mg_dl')::float8 AS last_mg_dl, actual.mg_dl AS actual_mg_dl
FROM glycostream.forecasts f
LEFT JOIN LATERAL (
    SELECT sensor FROM glycostream.readings WHERE patient_id = f.patient_id AND at = f.at
    ORDER BY abs(mg_dl - (f.record->>'mg_dl')::float8), is_copy LIMIT 1
) origin ON true
CROSS JOIN jsonb_to_recordset(f.record->'points') AS point (
    horizon_min integer, mg_dl float8, p10 float8, p90 float8
)
CROSS JOIN LATERAL (SELECT f.at + point.horizon_min * interval '1 minute' AS at) due
CROSS JOIN LATERAL (
    SELECT mg_dl FROM glycostream.readings r
    WHERE r.patient_id = f.patient_id AND r.sensor = coalesce(origin.sensor, r.sensor)
      AND r.at BETWEEN due.at - interval '150 seconds' AND due.at + interval '150 seconds'
    ORDER BY abs(extract(epoch FROM r.at - due.at)) LIMIT 1
) actual;

-- Each sensor's last reading, among the patient's last 65 minutes of readings. It follows the
-- engine's sensors.py and sensor_events.py in telling which names are one sensor.
CREATE VIEW glycostream.last_readings AS
SELECT p.patient_id, r.*, EXISTS (
    SELECT FROM glycostream.sensor_stops s
    WHERE s.patient_id = p.patient_id AND s.at >= r.seen_at AND s.received_at >= r.seen_at AND CASE
        WHEN s.sensor = r.sensor THEN true
        -- A stop from the hospital's record knows the patient, but not the sensor.
        WHEN NOT EXISTS (
            SELECT FROM glycostream.readings
            WHERE patient_id = p.patient_id AND sensor = s.sensor AND at > s.at - interval '25 hours'
        ) THEN NOT s.is_sensor_id OR r.sensor = ''
        ELSE NOT (s.is_sensor_id AND r.is_sensor_id) AND EXISTS (
            SELECT FROM glycostream.readings
            WHERE patient_id = p.patient_id AND sensor = s.sensor AND abs(mg_dl - r.mg_dl) <= 2
              AND at BETWEEN r.at - interval '30 seconds' AND r.at + interval '30 seconds'
        ) END
) AS is_stopped
FROM glycostream.patients p
CROSS JOIN LATERAL (
    -- A reading stamped ahead of its arrival counts from its arrival, and so masks no later one.
    WITH sensors AS (
        SELECT DISTINCT ON (sensor) sensor, is_sensor_id, at, received_at, mg_dl, in_mmol, is_copy,
               least(at, received_at) AS seen_at,
               first_value(at) OVER own AS first_at, first_value(mg_dl) OVER own AS first_mg_dl,
               CASE WHEN at - lag(at) OVER own BETWEEN interval '12 minutes' AND interval '20 minutes'
                    THEN interval '45 minutes' ELSE interval '30 minutes' END AS live_for
        FROM glycostream.readings
        -- Earlier releases stored a pump's status codes, which are over 600, as readings.
        WHERE patient_id = p.patient_id AND mg_dl <= 600 AND at >= (
            SELECT max(at) FROM glycostream.readings WHERE patient_id = p.patient_id AND mg_dl <= 600
        ) - interval '65 minutes'
        WINDOW own AS (PARTITION BY sensor ORDER BY at)
        ORDER BY sensor, seen_at DESC, at DESC, mg_dl
    )
    -- A new source that gives a trace's next reading is that same sensor.
    SELECT * FROM sensors old WHERE is_sensor_id OR NOT EXISTS (
        SELECT FROM sensors new, extract(epoch FROM new.first_at - old.at) AS gap_s
        WHERE NOT new.is_sensor_id
          AND least(abs(gap_s - 60), abs(gap_s - 300), abs(gap_s - 900)) <= 30
          AND abs(new.first_mg_dl - old.mg_dl) <= 3 * gap_s / 60
    )
) r;
