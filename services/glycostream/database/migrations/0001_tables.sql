-- The tables are private. Everything that others may read is a view in the schema `ward`.

-- One row: the site's defaults, which the recorder copies from its settings so that views can
-- use them. Locking this row is how writers take turns.
CREATE TABLE glycostream.site (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    timezone text NOT NULL DEFAULT 'UTC',
    urgent_low float8 NOT NULL DEFAULT 54,
    low float8 NOT NULL DEFAULT 70,
    high float8 NOT NULL DEFAULT 250
);
INSERT INTO glycostream.site DEFAULT VALUES;

-- Written in the same transaction as the rows, so a restored backup catches up by itself.
CREATE TABLE glycostream.positions (
    topic text NOT NULL,
    partition integer NOT NULL,
    topic_id text NOT NULL,
    next_offset bigint NOT NULL,
    PRIMARY KEY (topic, partition)
);

CREATE TABLE glycostream.heartbeats (
    partition integer PRIMARY KEY,
    partitions integer NOT NULL,
    at timestamptz NOT NULL,    -- On the pipeline's clock, which can be simulated.
    as_of timestamptz NOT NULL  -- The real time at which that clock showed `at`.
);

CREATE TABLE glycostream.patients (
    patient_id text PRIMARY KEY,
    status text NOT NULL DEFAULT 'not admitted'
        CHECK (status IN ('not admitted', 'admitted', 'discharged')),
    status_at timestamptz,
    updated_at timestamptz,
    heard_at timestamptz,       -- The arrival of the last event that changed this row.
    discharged_at timestamptz,  -- The arrival of the last discharge; it outlasts a readmission.
    timezone text,
    ward text,
    bed text,
    weight_kg float8,
    age_years float8,
    urgent_low float8,
    low float8,
    high float8
);
CREATE INDEX ON glycostream.patients (patient_id) WHERE status <> 'discharged';

CREATE TABLE glycostream.readings (
    patient_id text NOT NULL,
    at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    mg_dl float8 NOT NULL CHECK (mg_dl > 0 AND mg_dl <= 1000),
    event_id text
);
CREATE INDEX ON glycostream.readings (patient_id, at);
CREATE UNIQUE INDEX ON glycostream.readings (patient_id, event_id) WHERE event_id IS NOT NULL;

CREATE TABLE glycostream.doses (
    patient_id text NOT NULL,
    at timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    type text NOT NULL,
    amount float8,  -- Units, units per hour or grams, by type.
    duration_min float8,
    route text,
    event_id text
);
CREATE INDEX ON glycostream.doses (patient_id, at);
CREATE UNIQUE INDEX ON glycostream.doses (patient_id, event_id) WHERE event_id IS NOT NULL;

CREATE TABLE glycostream.retractions (
    patient_id text NOT NULL,
    event_id text NOT NULL,
    at timestamptz NOT NULL,  -- When it arrived.
    PRIMARY KEY (patient_id, event_id)
);

-- `record` is the published record, which carries its own schema_version.
CREATE TABLE glycostream.forecasts (
    patient_id text NOT NULL,
    at timestamptz NOT NULL,
    record jsonb NOT NULL,
    PRIMARY KEY (patient_id, at)
);
CREATE TABLE glycostream.nights (LIKE glycostream.forecasts INCLUDING ALL);
CREATE TABLE glycostream.explanations (LIKE glycostream.forecasts INCLUDING ALL);

CREATE TABLE glycostream.alert_changes (
    id text PRIMARY KEY,
    alert_id text NOT NULL,
    sequence integer NOT NULL,
    patient_id text NOT NULL,
    at timestamptz NOT NULL,
    record jsonb NOT NULL
);
CREATE INDEX ON glycostream.alert_changes (alert_id, sequence);
CREATE INDEX ON glycostream.alert_changes (patient_id, at);

-- Each alert's last change.
CREATE TABLE glycostream.alerts (
    alert_id text PRIMARY KEY,
    sequence integer NOT NULL,
    patient_id text NOT NULL,
    kind text NOT NULL,
    status text NOT NULL,
    opened_at timestamptz NOT NULL,
    at timestamptz NOT NULL,
    record jsonb NOT NULL
);
CREATE INDEX ON glycostream.alerts (patient_id, kind, opened_at);
CREATE INDEX ON glycostream.alerts (patient_id) WHERE status <> 'resolved';

-- Nothing about these patients up to `until` is ever recorded again.
CREATE TABLE glycostream.erasures (
    patient_sha256 bytea PRIMARY KEY,
    until timestamptz NOT NULL
);

CREATE TABLE glycostream.users (
    name text PRIMARY KEY,
    role text NOT NULL CHECK (role IN ('read', 'acknowledge')),
    password_hash text  -- In PHC form, which names its algorithm and version. Null: links only.
);

CREATE TABLE glycostream.sessions (
    token_sha256 bytea PRIMARY KEY,
    name text NOT NULL REFERENCES glycostream.users ON DELETE CASCADE,
    is_link boolean NOT NULL DEFAULT false,
    expires_at timestamptz NOT NULL
);

CREATE TABLE glycostream.sign_in_attempts (
    key_sha256 bytea PRIMARY KEY,
    attempts integer NOT NULL,
    expires_at timestamptz NOT NULL
);
