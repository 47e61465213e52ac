-- A smaller history. No large table is rewritten here. The views are in 0013.

-- An earlier recorder waits here for the write lock, holding nothing. Readers go on.
LOCK glycostream.site IN EXCLUSIVE MODE;

-- This is the only slow step, so it comes before any lock that stops a reader. An operator may have
-- built the index already, without a lock, or have tried to.
DO $$ BEGIN
    IF EXISTS (
        SELECT FROM pg_index
        WHERE indexrelid = to_regclass('glycostream.readings_by_id') AND NOT indisvalid
    ) THEN
        DROP INDEX glycostream.readings_by_id;
    END IF;
END $$;
-- An index of the ids themselves is larger than the readings. Hashes can collide, so a query checks
-- the ids too, and it is the recorder that keeps them unique, under the write lock.
CREATE INDEX IF NOT EXISTS readings_by_id
    ON glycostream.readings (hashtext(patient_id), hashtext(event_id)) WHERE event_id IS NOT NULL;

-- These and all that they read, at once. A query that held one while it waited for another would
-- deadlock with the migration.
LOCK ward.patient_states, ward.forecast_outcomes, ward.forecast_points, ward.physiology,
    ward.nights, ward.attention;
DROP INDEX glycostream.readings_patient_id_event_id_sensor_idx;

-- A key of fixed width lets PostgreSQL fill the pages of an index, where text leaves them half empty.
ALTER TABLE glycostream.patients ADD number integer GENERATED ALWAYS AS IDENTITY UNIQUE;
-- Earlier releases set `needs_counting` only for stays, so the first round counts everyone whole.
ALTER TABLE glycostream.site ADD are_changes_flagged boolean NOT NULL DEFAULT false;

-- The recorder moves these rows to `packed_forecasts`, and nothing adds to them.
ALTER TABLE glycostream.forecasts RENAME TO earlier_forecasts;

CREATE TABLE glycostream.forecast_models (
    number integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL,
    horizons_min integer[] NOT NULL
);

-- A forecast that `numbers` cannot hold exactly has only its key and `record`. The order of the
-- columns leaves no padding, and a ninth would lengthen every row's header.
CREATE TABLE glycostream.packed_forecasts (
    at timestamptz NOT NULL,
    mg_dl float8,
    id uuid,  -- Null if it is implied: see glycostream.database.forecast_ids.
    patient_number integer NOT NULL,
    model_number integer,
    site_defaults boolean,
    numbers varbit,  -- See glycostream.recorder.forecast_packing.
    record jsonb,
    PRIMARY KEY (patient_number, at)
);

-- An explanation has either `record` or these three. See glycostream.database.explanations.
ALTER TABLE glycostream.explanations
    ALTER record DROP NOT NULL,
    ADD summary text,
    ADD attention varbit,
    ADD rest bytea;
ALTER TABLE glycostream.explanations
    ALTER attention SET STORAGE EXTERNAL, ALTER rest SET STORAGE EXTERNAL;

-- By default a fifth of a table expires before its space is used again.
ALTER TABLE glycostream.readings SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE glycostream.doses SET (autovacuum_vacuum_scale_factor = 0.02);
ALTER TABLE glycostream.packed_forecasts SET (autovacuum_vacuum_scale_factor = 0.02);
