CREATE TABLE schema_migrations (
    version INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    applied_at TIMESTAMPTZ NOT NULL
);
COMMENT ON TABLE schema_migrations IS 'The migrations applied to this warehouse, one row each.';
COMMENT ON COLUMN schema_migrations.version IS 'Number of the migration; the highest is the format version.';
COMMENT ON COLUMN schema_migrations.name IS 'File name of the migration.';
COMMENT ON COLUMN schema_migrations.applied_at IS 'Instant at which it was applied.';

CREATE TABLE runs (
    run_id VARCHAR NOT NULL,
    flow VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    started_at TIMESTAMPTZ NOT NULL,
    finished_at TIMESTAMPTZ,
    parameters JSON NOT NULL,
    message VARCHAR,
    volcast_version VARCHAR NOT NULL
);
COMMENT ON TABLE runs IS 'One row per run of a flow.';
COMMENT ON COLUMN runs.run_id IS 'Id of the flow run, the same as in Prefect.';
COMMENT ON COLUMN runs.flow IS 'ingest, daily, monthly or backtest.';
COMMENT ON COLUMN runs.status IS 'completed; partial (some file or symbol failed, the rest is stored); failed (no result is stored); interrupted (the process died, no result is stored).';
COMMENT ON COLUMN runs.started_at IS 'Instant at which the run got the writer lock.';
COMMENT ON COLUMN runs.finished_at IS 'Instant at which it ended; NULL if interrupted.';
COMMENT ON COLUMN runs.parameters IS 'The parameters of the flow, as JSON.';
COMMENT ON COLUMN runs.message IS 'What went wrong, a line per problem.';
COMMENT ON COLUMN runs.volcast_version IS 'Version of Volcast that ran.';

CREATE TABLE quality_checks (
    run_id VARCHAR NOT NULL,
    stage VARCHAR NOT NULL,
    symbol VARCHAR,
    expectation VARCHAR NOT NULL,
    success BOOLEAN NOT NULL,
    severity VARCHAR NOT NULL,
    finding VARCHAR,
    checked_rows BIGINT NOT NULL,
    failed_rows BIGINT NOT NULL,
    example VARCHAR
);
COMMENT ON TABLE quality_checks IS 'Great Expectations results, one row per run, stage, symbol and expectation.';
COMMENT ON COLUMN quality_checks.run_id IS 'The run that checked.';
COMMENT ON COLUMN quality_checks.stage IS 'ingest, measure, estimate, forecast or backtest.';
COMMENT ON COLUMN quality_checks.symbol IS 'The instrument; NULL for rows that name none.';
COMMENT ON COLUMN quality_checks.expectation IS 'Type of the expectation, with the columns it checks.';
COMMENT ON COLUMN quality_checks.success IS 'True if every row met it.';
COMMENT ON COLUMN quality_checks.severity IS 'error: a failing row goes to quarantine. warning: it is kept.';
COMMENT ON COLUMN quality_checks.finding IS 'What is wrong, in words; NULL on success.';
COMMENT ON COLUMN quality_checks.checked_rows IS 'Number of rows checked.';
COMMENT ON COLUMN quality_checks.failed_rows IS 'Number of rows that failed.';
COMMENT ON COLUMN quality_checks.example IS 'Where to find the last row that failed.';

CREATE TABLE quarantine (
    run_id VARCHAR NOT NULL,
    stage VARCHAR NOT NULL,
    source VARCHAR NOT NULL,
    line BIGINT,
    symbol VARCHAR,
    reason VARCHAR NOT NULL,
    row_data JSON NOT NULL
);
COMMENT ON TABLE quarantine IS 'Impossible rows, which no result uses. A row seen again is not listed again.';
COMMENT ON COLUMN quarantine.run_id IS 'The run that first saw the row.';
COMMENT ON COLUMN quarantine.stage IS 'The stage whose checks it failed.';
COMMENT ON COLUMN quarantine.source IS 'Path of the file it came from, or the table it was meant for.';
COMMENT ON COLUMN quarantine.line IS 'Line of a text file or row of a Parquet file, from 1.';
COMMENT ON COLUMN quarantine.symbol IS 'The instrument, if known.';
COMMENT ON COLUMN quarantine.reason IS 'Why the row is impossible.';
COMMENT ON COLUMN quarantine.row_data IS 'The row as it was read or computed, as JSON.';

CREATE TABLE revisions (
    run_id VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    row_data JSON NOT NULL
);
COMMENT ON TABLE revisions IS 'Every price, fit and forecast that a later run replaced.';
COMMENT ON COLUMN revisions.run_id IS 'The run that replaced the row.';
COMMENT ON COLUMN revisions.table_name IS 'The table that held it.';
COMMENT ON COLUMN revisions.symbol IS 'The instrument.';
COMMENT ON COLUMN revisions.row_data IS 'The whole old row, as JSON, in the units of its table.';
