CREATE TABLE feed_pulls (
    run_id VARCHAR NOT NULL,
    feed VARCHAR NOT NULL,
    symbol VARCHAR,
    pulled_at TIMESTAMPTZ NOT NULL,
    status VARCHAR NOT NULL,
    start_date DATE,
    end_date DATE NOT NULL,
    received_rows BIGINT NOT NULL,
    complete_date DATE,
    message VARCHAR,
    fingerprint VARCHAR NOT NULL
);
COMMENT ON TABLE feed_pulls IS 'What each run asked of the remote feeds and what came of it, one row per run, feed and symbol.';
COMMENT ON COLUMN feed_pulls.run_id IS 'The run that pulled.';
COMMENT ON COLUMN feed_pulls.feed IS 'Name of the feed; without one, its preset or host.';
COMMENT ON COLUMN feed_pulls.symbol IS 'The instrument; NULL if the feed leaves it to the reply to name its symbols.';
COMMENT ON COLUMN feed_pulls.pulled_at IS 'Instant at which the pull began.';
COMMENT ON COLUMN feed_pulls.status IS 'completed; partial (some days could not be had); failed (nothing came, or ingest refused the reply or one of its symbols).';
COMMENT ON COLUMN feed_pulls.start_date IS 'First date asked for; NULL for the whole history.';
COMMENT ON COLUMN feed_pulls.end_date IS 'Last date asked for.';
COMMENT ON COLUMN feed_pulls.received_rows IS 'Number of rows with a date and a value in the reply, new or not.';
COMMENT ON COLUMN feed_pulls.complete_date IS 'Date up to which the feed has delivered; the next pull overlaps it. NULL if the pull failed.';
COMMENT ON COLUMN feed_pulls.message IS 'What failed or was noticed, a line each.';
COMMENT ON COLUMN feed_pulls.fingerprint IS 'Internal: digest of the symbol and of the settings that decide which rows the feed gives.';
