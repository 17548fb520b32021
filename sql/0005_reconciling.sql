-- What each result was made from, so that a stale one is found and no change is silent.

-- Alerts ------------------------------------------------------------------------------------

-- An alert with a topic stands until its cause is gone, and may then be raised anew.
ALTER TABLE capfirm.alert
    DROP CONSTRAINT alert_plant_kind_subject_key,
    ADD topic text,
    ADD cleared_at timestamptz;
CREATE UNIQUE INDEX one_standing_alert ON capfirm.alert (plant, kind, subject)
WHERE cleared_at IS NULL;
CREATE INDEX ON capfirm.alert (plant, topic) WHERE cleared_at IS NULL;
CREATE INDEX ON capfirm.alert (plant, raised_at);

UPDATE capfirm.alert SET topic = CASE
    WHEN kind = 'plant_file' THEN 'plant file'
    WHEN kind = 'overdue' THEN 'overdue'
    WHEN kind = 'degraded' THEN 'nomination ' || subject
    WHEN kind = 'job' OR subject LIKE 'Open-Meteo %' THEN subject
    WHEN kind = 'input' AND subject LIKE '% %' THEN 'drop folders'
END;

CREATE OR REPLACE VIEW capfirm.alerts AS
SELECT plant, kind, message, raised_at, cleared_at FROM capfirm.alert;

-- Deadlines ---------------------------------------------------------------------------------

-- From `first_day` on, a day is due `lead` before its date begins in UTC. capfirm writes a row
-- for each change of the plant's deadline or clock, years ahead, and never alters a past one.
CREATE TABLE capfirm.deadline_rule (
    plant text NOT NULL REFERENCES capfirm.plant,
    first_day date NOT NULL,
    lead interval NOT NULL,
    PRIMARY KEY (plant, first_day)
);

CREATE FUNCTION capfirm.deadline_of(plant_name text, day date) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
    SELECT (day::timestamp - lead) AT TIME ZONE interval '0' FROM capfirm.deadline_rule
    WHERE plant = plant_name AND first_day <= day ORDER BY first_day DESC LIMIT 1
$$;

-- Plans -------------------------------------------------------------------------------------

-- A day's conditions, in the canonical form that their digest is taken of.
CREATE TABLE capfirm.conditions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    content jsonb NOT NULL
);

-- The same scenarios or plan may be made again after others, and are then the newer ones.
-- Rows written by 0.1.0 have no digest or conditions; capfirm derives them from their settings.
ALTER TABLE capfirm.scenario_set
    DROP CONSTRAINT scenario_set_plant_delivery_day_digest_key,
    ADD inputs_digest text;
CREATE INDEX ON capfirm.scenario_set (plant, delivery_day, id);

ALTER TABLE capfirm.plan
    DROP CONSTRAINT plan_plant_delivery_day_digest_key,
    DROP CONSTRAINT whole_day,
    ADD CONSTRAINT whole_day CHECK (
        day_end - day_start = cardinality(energy_kwh) * make_interval(mins => period_minutes)
        AND day_end - day_start BETWEEN '22 hours' AND '26 hours'
        AND deadline <= day_start),
    ADD conditions_id bigint REFERENCES capfirm.conditions;
CREATE INDEX ON capfirm.plan (plant, delivery_day, id);

ALTER TABLE capfirm.nomination ADD reason text NOT NULL DEFAULT '';

-- Settlements -------------------------------------------------------------------------------

-- Something that a nominated day is settled on has changed. Settling the day removes the row.
CREATE TABLE capfirm.pending_change (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant text NOT NULL REFERENCES capfirm.plant,
    delivery_day date NOT NULL,
    cause text NOT NULL
);
CREATE INDEX ON capfirm.pending_change (plant, delivery_day);

-- What 0.1.0 had still to settle, and the days that it had nominated with nothing measured yet.
INSERT INTO capfirm.pending_change (plant, delivery_day, cause)
SELECT binding.plant, binding.delivery_day, 'new measurements were ingested'
FROM capfirm.binding
CROSS JOIN LATERAL (
    SELECT max(batch_id) AS batch_id FROM capfirm.measured_day
    WHERE plant = binding.plant AND day = binding.delivery_day
) AS measured
WHERE (measured.batch_id IS NOT NULL OR binding.delivery_day >= current_date - 1)
  AND NOT EXISTS (
      SELECT FROM capfirm.evaluation
      LEFT JOIN capfirm.settlement ON evaluation_id = evaluation.id
      WHERE nomination_id = binding.id AND last_batch_id = measured.batch_id
        AND (postponed OR evaluation_id IS NOT NULL));

-- 0.1.0 named an evaluation's inputs by `last_batch_id`. Later ones have a digest instead.
ALTER TABLE capfirm.evaluation
    DROP CONSTRAINT evaluation_nomination_id_last_batch_id_key,
    ALTER last_batch_id DROP NOT NULL,
    ADD inputs_digest text,
    ADD conditions_id bigint REFERENCES capfirm.conditions,
    ADD settings_id bigint REFERENCES capfirm.settings,
    ADD CHECK (num_nulls(last_batch_id, inputs_digest) = 1);
CREATE INDEX ON capfirm.evaluation (nomination_id);
CREATE INDEX ON capfirm.evaluation (evaluated_at) WHERE postponed;

-- The newest evaluation of the binding nomination that was settled or postponed.
CREATE VIEW capfirm.current_evaluation AS
SELECT binding.plant, binding.delivery_day, binding.plan_id, newest.*
FROM capfirm.binding
CROSS JOIN LATERAL (
    SELECT id AS evaluation_id, postponed FROM capfirm.evaluation
    WHERE nomination_id = binding.id
      AND (postponed OR EXISTS (SELECT FROM capfirm.settlement WHERE evaluation_id = id))
    ORDER BY last_batch_id DESC NULLS FIRST, id DESC LIMIT 1
) AS newest;

CREATE OR REPLACE VIEW capfirm.current_settlement AS
SELECT newest.plant, newest.delivery_day, newest.plan_id, settlement.evaluation_id,
       settlement.revision, settlement.billed_basis, settlement.max_revenue_eur,
       settlement.settled_at
FROM capfirm.current_evaluation AS newest
JOIN capfirm.settlement USING (evaluation_id);

-- A day that had been settled was settled again, or lost its settlement.
CREATE TABLE capfirm.settlement_change (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    plant text NOT NULL REFERENCES capfirm.plant,
    delivery_day date NOT NULL,
    changed_at timestamptz NOT NULL,
    reason text NOT NULL,
    previous_evaluation_id bigint REFERENCES capfirm.settlement,  -- NULL: not settled
    evaluation_id bigint REFERENCES capfirm.settlement
);
CREATE INDEX ON capfirm.settlement_change (plant, delivery_day);

CREATE TABLE capfirm.unannounced_change (
    change_id bigint PRIMARY KEY REFERENCES capfirm.settlement_change
);

CALL capfirm.make_append_only('conditions', 'settlement_change');

-- The changes made under 0.1.0, as far as its rows tell their cause.
INSERT INTO capfirm.settlement_change
    (plant, delivery_day, changed_at, reason, previous_evaluation_id, evaluation_id)
SELECT plant, delivery_day, evaluated_at, reason, previous_id, settled_id
FROM (
    SELECT nomination.plant, nomination.delivery_day, evaluation.id, evaluation.evaluated_at,
           settlement.evaluation_id AS settled_id,
           lag(settlement.evaluation_id) OVER days AS previous_id,
           count(settlement.evaluation_id) OVER (days ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW)
               AS times_settled,
           CASE WHEN lag(nomination.id) OVER days <> nomination.id
                THEN 'nomination revision ' || nomination.revision || ' was published'
                ELSE regexp_replace(batch.name, '^.*/', '') || ' was ingested' END AS reason
    FROM capfirm.evaluation
    JOIN capfirm.nomination ON nomination.id = evaluation.nomination_id
    JOIN capfirm.batch ON batch.id = evaluation.last_batch_id
    LEFT JOIN capfirm.settlement ON settlement.evaluation_id = evaluation.id
    WHERE evaluation.postponed OR settlement.evaluation_id IS NOT NULL
    WINDOW days AS (
        PARTITION BY nomination.plant, nomination.delivery_day
        ORDER BY nomination.revision, evaluation.last_batch_id)
) AS steps
WHERE times_settled > 0 AND num_nonnulls(previous_id, settled_id) > 0
ORDER BY id;

CREATE VIEW capfirm.billed_settlement AS
SELECT settlement.evaluation_id, settlement.revision, account.basis, account.net_eur
FROM capfirm.settlement
JOIN capfirm.account
    ON (account.evaluation_id, account.basis) = (settlement.evaluation_id, settlement.billed_basis);

CREATE VIEW capfirm.settlement_changes AS
SELECT change.plant, change.delivery_day, change.changed_at, change.reason,
       before.revision AS previous_revision, before.basis AS previous_basis,
       before.net_eur AS previous_net_eur,
       after.revision, after.basis, after.net_eur,
       coalesce(after.net_eur, 0) - coalesce(before.net_eur, 0) AS change_eur,
       change.id AS number
FROM capfirm.settlement_change AS change
LEFT JOIN capfirm.billed_settlement AS before ON before.evaluation_id = change.previous_evaluation_id
LEFT JOIN capfirm.billed_settlement AS after ON after.evaluation_id = change.evaluation_id;
