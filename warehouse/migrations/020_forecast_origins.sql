CREATE TABLE forecast_origins (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    first_origin_date DATE NOT NULL,
    last_origin_date DATE NOT NULL
);
COMMENT ON TABLE forecast_origins IS 'The span of the live forecasts of each symbol, model and target, so that the newest are found without reading all.';
COMMENT ON COLUMN forecast_origins.symbol IS 'The instrument.';
COMMENT ON COLUMN forecast_origins.model IS 'Name of the model.';
COMMENT ON COLUMN forecast_origins.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN forecast_origins.first_origin_date IS 'The oldest origin_date in forecasts.';
COMMENT ON COLUMN forecast_origins.last_origin_date IS 'The newest origin_date in forecasts.';

INSERT INTO forecast_origins
SELECT symbol, model, target, min(origin_date), max(origin_date) FROM forecasts GROUP BY ALL;

CREATE OR REPLACE VIEW latest_forecasts AS
WITH newest AS (
    SELECT symbol, model, target, last_origin_date AS origin_date FROM forecast_origins
), last_data AS (
    SELECT symbol, false AS of_implied, max(date) AS date FROM daily_measures GROUP BY symbol
    UNION ALL
    SELECT s.symbol, true, i.date
    FROM symbols AS s
    LEFT JOIN implied_series AS l ON l.symbol = s.symbol
    JOIN (SELECT symbol, max(date) AS date FROM implied_volatility GROUP BY symbol) AS i
        ON i.symbol = coalesce(l.implied_symbol, s.symbol)
)
SELECT f.symbol, f.model, f.target, f.origin_date, f.horizon, f.variance, f.volatility, f.status, f.fit_date,
       f.origin_date = d.date AND coalesce(f.origin_date < s.forecasts_due_from, true) AS is_current,
       f.lower_80, f.upper_80, f.lower_95, f.upper_95,
       coalesce(f.origin_date < x.expected_date, false) AS is_late
FROM forecasts AS f
JOIN newest USING (symbol, model, target, origin_date)
JOIN symbols AS s ON s.symbol = f.symbol
JOIN last_data AS d ON d.symbol = f.symbol AND d.of_implied = (f.target = 'implied')
LEFT JOIN freshness AS x ON x.symbol = f.symbol;
COMMENT ON VIEW latest_forecasts IS 'The forecasts from the newest origin of each symbol, model and target.';
COMMENT ON COLUMN latest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN latest_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN latest_forecasts.target IS 'close_to_close or realized (the mean over the horizon), or implied (the value on its last day).';
COMMENT ON COLUMN latest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN latest_forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN latest_forecasts.variance IS 'Expected variance per trading day, decimal squared.';
COMMENT ON COLUMN latest_forecasts.volatility IS 'Annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN latest_forecasts.status IS 'ok, or fallback: the historical mean stands in for the model.';
COMMENT ON COLUMN latest_forecasts.fit_date IS 'Date of the estimation that it came from.';
COMMENT ON COLUMN latest_forecasts.is_current IS 'False if the warehouse holds newer or revised data that this forecast has not seen.';
COMMENT ON COLUMN latest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.is_late IS 'True if the last run expected data from after origin_date: see freshness.';
