ALTER TABLE runs ADD COLUMN run_number BIGINT;
-- In the order in which the rows were stored, as the clock may have been wrong.
UPDATE runs SET run_number = stored.position
FROM (SELECT rowid AS id, row_number() OVER (ORDER BY rowid) AS position FROM runs) AS stored
WHERE runs.rowid = stored.id;
COMMENT ON COLUMN runs.run_number IS '1, 2, 3 ... in the order in which the runs started, whatever the clock said. A run that Prefect retries counts from its last start.';
COMMENT ON COLUMN runs.started_at IS 'Instant at which the run got the writer lock, by the machine''s clock. To order runs, use run_number.';
