-- Named insulins, rates in per cent, nutrition orders and other drugs.

ALTER TABLE glycostream.doses
    ADD insulin_type text,  -- As it was sent, if it is no insulin that is known.
    ADD percent float8,  -- Of a temporary basal that has no amount.
    ADD nutrition_state text,  -- Its amount is in grams an hour.
    ADD starts_at timestamptz,
    ADD drug_class text,
    ADD drug_name text;

CREATE OR REPLACE VIEW ward.doses AS
SELECT patient_id, at, type, amount, duration_min, route,
       insulin_type, percent, nutrition_state, starts_at, drug_class, drug_name
FROM glycostream.doses;
