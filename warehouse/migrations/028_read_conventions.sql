CREATE TABLE read_conventions (
    symbol VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    convention VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    is_stated BOOLEAN NOT NULL,
    from_run_number BIGINT NOT NULL
);
COMMENT ON TABLE read_conventions IS 'Internal: how each symbol''s files were read, with a new row whenever that changed.';
COMMENT ON COLUMN read_conventions.symbol IS 'The instrument.';
COMMENT ON COLUMN read_conventions.table_name IS 'The table that the files filled; symbols for the calendar.';
COMMENT ON COLUMN read_conventions.convention IS 'calendar, time zone, time stamp, bar length, date order, a unit, or the kind of returns.';
COMMENT ON COLUMN read_conventions.value IS 'What it was taken to be: 24/7, percent, log, ...';
COMMENT ON COLUMN read_conventions.is_stated IS 'True if an option gave it; false if it was detected.';
COMMENT ON COLUMN read_conventions.from_run_number IS 'The first run that read them so; 0 for the first value on record.';
