-- Gates within the delivery day, the revisions made at them, and what those earned.

-- From `first_day` on, a day's gates are `due` this long after its date begins in UTC, each for the
-- periods from `open_from` on. As with deadlines, capfirm never alters a gate that has passed.
CREATE TABLE capfirm.gate_rule (
    plant text NOT NULL REFERENCES capfirm.plant,
    first_day date NOT NULL,
    due interval[] NOT NULL,
    open_from interval[] NOT NULL CHECK (cardinality(open_from) = cardinality(due)),
    PRIMARY KEY (plant, first_day)
);

CREATE FUNCTION capfirm.gates_of(plant_name text, day date)
RETURNS TABLE (gate_at timestamptz, open_from timestamptz) LANGUAGE sql STABLE AS $$
    SELECT (day + gate.due) AT TIME ZONE interval '0', (day + gate.opens) AT TIME ZONE interval '0'
    FROM (
        SELECT * FROM capfirm.gate_rule WHERE plant = plant_name AND first_day <= day
        ORDER BY first_day DESC LIMIT 1
    ) AS rule
    CROSS JOIN unnest(rule.due, rule.open_from) AS gate (due, opens)
$$;

-- A gate's plan is a whole day. Its conditions are the whole day's too, and its limits hold the
-- closed periods.
ALTER TABLE capfirm.scenario_set ADD gate_at timestamptz;
ALTER TABLE capfirm.plan
    ADD gate_at timestamptz,
    ADD open_from timestamptz,
    ADD CONSTRAINT gate_within_day CHECK (
        num_nulls(gate_at, open_from) = 2
        OR (day_start < gate_at AND gate_at <= open_from AND open_from < day_end) IS TRUE);

ALTER TABLE capfirm.nomination ADD follows_id bigint REFERENCES capfirm.nomination;

-- Runs after `classify`. A gate's revision follows the binding one, and is a backfill if that is.
CREATE FUNCTION capfirm.check_gate() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    revised capfirm.plan;
    standing record;
    closed integer;
BEGIN
    SELECT * INTO STRICT revised FROM capfirm.plan WHERE id = NEW.plan_id;
    NEW.follows_id := NULL;
    IF revised.gate_at IS NULL THEN
        RETURN NEW;
    END IF;

    SELECT binding.id, binding.kind, plan.energy_kwh INTO standing
    FROM capfirm.binding JOIN capfirm.plan ON plan.id = binding.plan_id
    WHERE (binding.plant, binding.delivery_day) = (NEW.plant, NEW.delivery_day);
    IF NOT FOUND THEN
        RAISE EXCEPTION 'the day has no nomination for a gate to revise' USING ERRCODE = 'CF001';
    END IF;

    closed := ceil(extract(epoch FROM revised.open_from - revised.day_start)
                   / (60 * revised.period_minutes));
    IF revised.energy_kwh[:closed] <> standing.energy_kwh[:closed] THEN
        RAISE EXCEPTION 'it changes a period that is closed' USING ERRCODE = 'CF001';
    END IF;

    IF standing.kind <> 'backfill' THEN
        IF (revised.gate_at, revised.open_from)
            NOT IN (SELECT * FROM capfirm.gates_of(NEW.plant, NEW.delivery_day))
        THEN
            RAISE EXCEPTION 'the day has no such gate' USING ERRCODE = 'CF001';
        ELSIF NEW.published_at > revised.gate_at THEN
            RAISE EXCEPTION 'its gate has passed' USING ERRCODE = 'CF001';
        ELSIF (SELECT method FROM capfirm.scenario_set WHERE id = revised.scenario_set_id) = 'ideal'
        THEN
            RAISE EXCEPTION 'a plan made with hindsight cannot be a live nomination';
        END IF;
    END IF;
    NEW.kind := CASE standing.kind WHEN 'backfill' THEN 'backfill' ELSE 'live' END;
    NEW.follows_id := standing.id;
    RETURN NEW;
END $$;
CREATE TRIGGER gate BEFORE INSERT ON capfirm.nomination
FOR EACH ROW EXECUTE FUNCTION capfirm.check_gate();

CREATE OR REPLACE VIEW capfirm.nomination_revisions AS
SELECT nomination.plant, nomination.delivery_day, nomination.revision, nomination.kind,
       EXISTS (
           SELECT FROM capfirm.binding
           WHERE (binding.plant, binding.delivery_day, binding.id)
               = (nomination.plant, nomination.delivery_day, nomination.id)
       ) AS binding,
       nomination.published_at, plan.deadline,
       (SELECT sum(energy) FROM unnest(plan.energy_kwh) AS energy) AS total_kwh,
       coalesce(scenario_set.method, 'none') AS scenario_method,
       scenario_set.reason AS scenario_reason,
       cardinality(scenario_set.probabilities) AS scenario_count,
       scenario_set.seed, scenario_set.planned_at,
       plan.solver, plan.objective_eur, plan.relative_gap, plan.step_downs,
       plan.software_version, settings.content AS settings, nomination.reason,
       nomination.entered_by, plan.gate_at, plan.open_from
FROM capfirm.nomination
JOIN capfirm.plan ON plan.id = nomination.plan_id
JOIN capfirm.settings ON settings.id = plan.settings_id
LEFT JOIN capfirm.scenario_set ON scenario_set.id = plan.scenario_set_id;

-- How a day that gates revised would have run, and what it would have earned, without them.
CREATE TABLE capfirm.day_ahead_run (
    LIKE capfirm.run INCLUDING ALL,
    FOREIGN KEY (evaluation_id) REFERENCES capfirm.evaluation
);

CREATE TABLE capfirm.day_ahead_account (
    evaluation_id bigint NOT NULL REFERENCES capfirm.settlement,
    basis text NOT NULL,
    net_eur numeric(16, 2) NOT NULL,
    PRIMARY KEY (evaluation_id, basis),
    FOREIGN KEY (evaluation_id, basis) REFERENCES capfirm.day_ahead_run
);

CALL capfirm.make_append_only('day_ahead_run', 'day_ahead_account');

CREATE VIEW capfirm.gate_gains AS
SELECT settled.plant, settled.delivery_day, basis, day_ahead.net_eur AS day_ahead_net_eur,
       account.net_eur, account.net_eur - day_ahead.net_eur AS gain_eur
FROM capfirm.current_settlement AS settled
JOIN capfirm.day_ahead_account AS day_ahead USING (evaluation_id)
JOIN capfirm.account USING (evaluation_id, basis);
