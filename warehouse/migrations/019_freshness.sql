CREATE TABLE freshness (
    symbol VARCHAR NOT NULL,
    last_date DATE NOT NULL,
    expected_date DATE NOT NULL,
    missing_days INTEGER NOT NULL
);
COMMENT ON TABLE freshness IS 'Whether a symbol had all its closed trading days when it was last forecast. Symbols of historical files are left out. A portfolio is listed only while a holding is late, with that holding''s dates.';
COMMENT ON COLUMN freshness.symbol IS 'The instrument.';
COMMENT ON COLUMN freshness.last_date IS 'Last trading date with data.';
COMMENT ON COLUMN freshness.expected_date IS 'Last trading date whose data were due; last_date if they came.';
COMMENT ON COLUMN freshness.missing_days IS 'Trading days after last_date up to expected_date; 0 if the data were on time.';
