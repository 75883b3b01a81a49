CREATE TABLE first_forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    variance DOUBLE NOT NULL,
    volatility DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    run_id VARCHAR NOT NULL,
    lower_80 DOUBLE,
    upper_80 DOUBLE,
    lower_95 DOUBLE,
    upper_95 DOUBLE,
    note VARCHAR
);
COMMENT ON TABLE first_forecasts IS 'Internal: the first version of each live forecast that was later replaced or withdrawn. See issued_forecasts.';
COMMENT ON COLUMN first_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN first_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN first_forecasts.target IS 'close_to_close or realized (the mean over the horizon), or implied (the value on its last day).';
COMMENT ON COLUMN first_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN first_forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN first_forecasts.variance IS 'Expected variance per trading day, decimal squared.';
COMMENT ON COLUMN first_forecasts.volatility IS 'sqrt(variance * symbols.days_per_year): annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN first_forecasts.status IS 'As in forecasts.';
COMMENT ON COLUMN first_forecasts.fit_date IS 'Date of the row of model_fits that it came from.';
COMMENT ON COLUMN first_forecasts.run_id IS 'The run that made it.';
COMMENT ON COLUMN first_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN first_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN first_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN first_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN first_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

-- Rows are only ever appended to revisions, so the first of a key is the version that was first issued.
INSERT INTO first_forecasts BY NAME
SELECT * EXCLUDE (position) FROM (
    SELECT rowid AS position, unnest(from_json(row_data, '{
        "symbol": "VARCHAR", "model": "VARCHAR", "target": "VARCHAR", "origin_date": "DATE", "horizon": "INTEGER",
        "variance": "DOUBLE", "volatility": "DOUBLE", "status": "VARCHAR", "fit_date": "DATE", "run_id": "VARCHAR",
        "lower_80": "DOUBLE", "upper_80": "DOUBLE", "lower_95": "DOUBLE", "upper_95": "DOUBLE"
    }'))
    FROM revisions WHERE table_name = 'forecasts'
)
WHERE variance IS NOT NULL
QUALIFY row_number() OVER (PARTITION BY symbol, model, target, origin_date, horizon ORDER BY position) = 1;
