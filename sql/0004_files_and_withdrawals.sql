-- One rule of precedence among measurements, and files that can be taken back.

-- In rows written by 0.1.0 these are NULL, and the id serves as the rank.
ALTER TABLE capfirm.batch
    ADD rank bigint,  -- of the file's arrival, drawn from the sequence of the ids
    ADD by_hand boolean,
    ADD content_digest text,
    ADD rows_digest text,  -- of the values that were read from it
    ADD given_options jsonb,  -- the reading options that a person gave
    ADD how_read jsonb;
CREATE INDEX ON capfirm.batch (plant, content_digest);

CREATE TABLE capfirm.withdrawal (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    batch_id bigint NOT NULL REFERENCES capfirm.batch,
    withdrawn_at timestamptz NOT NULL,
    command_number bigint NOT NULL  -- shared by the batches that one command took back
);
CREATE INDEX ON capfirm.withdrawal (batch_id);

CREATE TABLE capfirm.withdrawal_undone (
    withdrawal_id bigint PRIMARY KEY REFERENCES capfirm.withdrawal,
    undone_at timestamptz NOT NULL
);

-- A second reading of the same file stands in for the first, in every period.
CREATE TABLE capfirm.replacement (
    replaced_id bigint NOT NULL REFERENCES capfirm.batch,
    batch_id bigint NOT NULL REFERENCES capfirm.batch,
    PRIMARY KEY (replaced_id, batch_id)
);

CALL capfirm.make_append_only('withdrawal', 'withdrawal_undone', 'replacement');

CREATE VIEW capfirm.standing_withdrawal AS
SELECT * FROM capfirm.withdrawal
WHERE NOT EXISTS (SELECT FROM capfirm.withdrawal_undone WHERE withdrawal_id = id);

CREATE VIEW capfirm.standing_replacement AS
SELECT * FROM capfirm.replacement
WHERE NOT EXISTS (SELECT FROM capfirm.standing_withdrawal WHERE batch_id = replacement.batch_id);

-- A batch leaves out the rows that an earlier version of the same file holds already.
ALTER TABLE capfirm.measurement
    ADD rank bigint,
    ADD counts_as_whole boolean NOT NULL DEFAULT false;
ALTER TABLE capfirm.forecast ADD rank bigint;

-- 0.1.0 let a blank or a fragment replace a better value from the same path. Those rows keep
-- their effect, so that the upgrade changes no figure.
ALTER TABLE capfirm.measurement DISABLE TRIGGER append_only;
UPDATE capfirm.measurement AS later SET counts_as_whole = true
WHERE (partial OR value IS NULL) AND EXISTS (
    SELECT FROM capfirm.measurement AS earlier
    WHERE (earlier.plant, earlier.quantity, earlier.period_start)
        = (later.plant, later.quantity, later.period_start)
      AND earlier.batch_id < later.batch_id
      AND earlier.value IS NOT NULL AND (later.value IS NULL OR NOT earlier.partial));
ALTER TABLE capfirm.measurement ENABLE TRIGGER append_only;

-- The greatest precedence wins: whole over partial over blank, and then the latest arrival.
CREATE VIEW capfirm.measurement_in_force AS
SELECT plant, quantity, period_start, batch_id, value, partial,
       ARRAY[
           CASE WHEN counts_as_whole THEN 2 WHEN value IS NULL THEN 0 WHEN partial THEN 1 ELSE 2 END,
           coalesce(rank, batch_id),
           batch_id
       ] AS precedence
FROM capfirm.measurement AS stored
WHERE NOT EXISTS (SELECT FROM capfirm.standing_withdrawal WHERE batch_id = stored.batch_id)
  AND NOT EXISTS (SELECT FROM capfirm.standing_replacement WHERE replaced_id = stored.batch_id);

CREATE VIEW capfirm.forecast_in_force AS
SELECT plant, period_start, issued_at, variable, batch_id, value,
       ARRAY[coalesce(rank, batch_id), batch_id] AS precedence
FROM capfirm.forecast AS stored
WHERE NOT EXISTS (SELECT FROM capfirm.standing_withdrawal WHERE batch_id = stored.batch_id)
  AND NOT EXISTS (SELECT FROM capfirm.standing_replacement WHERE replaced_id = stored.batch_id);

CREATE OR REPLACE VIEW capfirm.measurements AS
SELECT plant, period_start,
       max(value) FILTER (WHERE quantity = 'pv') AS pv_kw,
       max(value) FILTER (WHERE quantity = 'export') AS export_kw,
       max(value) FILTER (WHERE quantity = 'soc') AS soc_kwh
FROM (
    SELECT DISTINCT ON (plant, quantity, period_start) *
    FROM capfirm.measurement_in_force ORDER BY plant, quantity, period_start, precedence DESC
) AS latest
GROUP BY plant, period_start;

CREATE VIEW capfirm.batch_state AS
SELECT id, plant, quantity, origin, name, digest, warnings, ingested_at,
       coalesce(rank, id) AS rank, by_hand, content_digest, rows_digest, given_options, how_read,
       CASE
           WHEN EXISTS (SELECT FROM capfirm.standing_withdrawal WHERE batch_id = batch.id)
           THEN 'withdrawn'
           WHEN EXISTS (SELECT FROM capfirm.standing_replacement WHERE replaced_id = batch.id)
           THEN 'replaced'
           ELSE 'in force'
       END AS state
FROM capfirm.batch;

-- What a scan knows of each file in a drop folder, so that it opens only those that changed.
CREATE TABLE capfirm.dropped_file (
    plant text NOT NULL REFERENCES capfirm.plant,
    quantity text NOT NULL,
    name text NOT NULL,  -- without its folder, so that a folder can be moved
    seen_version text NOT NULL,  -- its size and times
    seen_rank bigint NOT NULL,  -- taken when that version was first seen
    read_version text,
    read_with text,  -- a digest of the settings
    content_digest text,
    rank bigint,  -- of that content's arrival
    written_at timestamptz,
    batch_id bigint REFERENCES capfirm.batch,
    read_again_at timestamptz,  -- when the periods that were left out will have ended
    problem text,
    PRIMARY KEY (plant, quantity, name)
);
