CREATE TABLE model_fits (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    status VARCHAR NOT NULL,
    params JSON,
    loglik DOUBLE,
    window_start_date DATE NOT NULL,
    observations INTEGER NOT NULL,
    settings JSON NOT NULL,
    message VARCHAR,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE model_fits IS 'One row per symbol, model, target and estimation date.';
COMMENT ON COLUMN model_fits.symbol IS 'The instrument.';
COMMENT ON COLUMN model_fits.model IS 'Name of the model.';
COMMENT ON COLUMN model_fits.target IS 'What it was fitted to: close_to_close, realized or implied.';
COMMENT ON COLUMN model_fits.fit_date IS 'Last trading date of the estimation window.';
COMMENT ON COLUMN model_fits.status IS 'ok, or fallback: the fit failed, and its forecasts are the historical mean.';
COMMENT ON COLUMN model_fits.params IS 'Parameters by name, as JSON, for decimal daily returns and variances; NULL for a fallback.';
COMMENT ON COLUMN model_fits.loglik IS 'Log-likelihood of the fitted series in decimal units; comparable only between models of one series.';
COMMENT ON COLUMN model_fits.window_start_date IS 'First trading date of the estimation window.';
COMMENT ON COLUMN model_fits.observations IS 'Days in the estimation window.';
COMMENT ON COLUMN model_fits.settings IS 'The settings it was estimated with, as JSON.';
COMMENT ON COLUMN model_fits.message IS 'Why the fit failed.';
COMMENT ON COLUMN model_fits.run_id IS 'The run that estimated it.';

CREATE TABLE forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    variance DOUBLE NOT NULL,
    volatility DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE forecasts IS 'Live forecasts, one row per symbol, model, target, origin and horizon.';
COMMENT ON COLUMN forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN forecasts.target IS 'close_to_close or realized (the mean over the horizon), or implied (the value on its last day).';
COMMENT ON COLUMN forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN forecasts.variance IS 'Expected variance per trading day, decimal squared.';
COMMENT ON COLUMN forecasts.volatility IS 'sqrt(variance * symbols.days_per_year): annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN forecasts.status IS 'ok, or fallback: the historical mean stands in for a failed fit or an impossible forecast.';
COMMENT ON COLUMN forecasts.fit_date IS 'Date of the row of model_fits that it came from.';
COMMENT ON COLUMN forecasts.run_id IS 'The run that made it.';

CREATE VIEW latest_forecasts AS
WITH newest AS (
    SELECT symbol, model, target, max(origin_date) AS origin_date FROM forecasts GROUP BY ALL
), last_data AS (
    SELECT symbol, false AS of_implied, max(date) AS date FROM daily_measures GROUP BY symbol
    UNION ALL
    SELECT symbol, true, max(date) FROM implied_volatility GROUP BY symbol
)
SELECT f.symbol, f.model, f.target, f.origin_date, f.horizon, f.variance, f.volatility, f.status, f.fit_date,
       f.origin_date = d.date AND coalesce(f.origin_date < s.forecasts_due_from, true) AS is_current
FROM forecasts AS f
JOIN newest USING (symbol, model, target, origin_date)
JOIN symbols AS s ON s.symbol = f.symbol
JOIN last_data AS d ON d.symbol = f.symbol AND d.of_implied = (f.target = 'implied');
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

CREATE VIEW superseded_forecasts AS
SELECT symbol,
       row_data ->> 'model' AS model,
       row_data ->> 'target' AS target,
       CAST(row_data ->> 'origin_date' AS DATE) AS origin_date,
       CAST(row_data ->> 'horizon' AS INTEGER) AS horizon,
       CAST(row_data ->> 'variance' AS DOUBLE) AS variance,
       CAST(row_data ->> 'volatility' AS DOUBLE) AS volatility,
       row_data ->> 'run_id' AS run_id,
       revisions.run_id AS superseded_by_run_id
FROM revisions
WHERE table_name = 'forecasts';
COMMENT ON VIEW superseded_forecasts IS 'Forecasts that were published and later replaced, after a revised price or a new estimation.';
COMMENT ON COLUMN superseded_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN superseded_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN superseded_forecasts.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN superseded_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN superseded_forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN superseded_forecasts.variance IS 'Expected variance per trading day, decimal squared.';
COMMENT ON COLUMN superseded_forecasts.volatility IS 'Annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN superseded_forecasts.run_id IS 'The run that made it.';
COMMENT ON COLUMN superseded_forecasts.superseded_by_run_id IS 'The run that replaced it.';
