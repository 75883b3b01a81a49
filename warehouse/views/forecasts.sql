-- Live forecasts: the newest, the replaced and the first issued, and the weights of the combinations.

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
       f.origin_date = d.date AND coalesce(f.origin_date < done.due_from, true) AS is_current,
       f.lower_80, f.upper_80, f.lower_95, f.upper_95,
       coalesce(f.origin_date < x.expected_date, false) AS is_late, f.note
FROM forecasts AS f
JOIN newest USING (symbol, model, target, origin_date)
JOIN symbols AS s ON s.symbol = f.symbol
LEFT JOIN ledger AS done ON done.stage = 'forecast' AND done.symbol = f.symbol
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
COMMENT ON COLUMN latest_forecasts.status IS 'ok; fallback: the historical mean stands in for a failed fit or an impossible forecast; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';
COMMENT ON COLUMN latest_forecasts.fit_date IS 'Date of the estimation that it came from.';
COMMENT ON COLUMN latest_forecasts.is_current IS 'False if the warehouse holds newer or revised data that this forecast has not seen.';
COMMENT ON COLUMN latest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.is_late IS 'True if the last run expected data from after origin_date: see freshness.';
COMMENT ON COLUMN latest_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

CREATE OR REPLACE VIEW superseded_forecasts AS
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

CREATE OR REPLACE VIEW issued_forecasts AS
SELECT *, true AS is_superseded FROM first_forecasts
UNION ALL
SELECT *, false FROM forecasts ANTI JOIN first_forecasts USING (symbol, model, target, origin_date, horizon);
COMMENT ON VIEW issued_forecasts IS 'Every live forecast as it was first issued, whatever was revised later.';
COMMENT ON COLUMN issued_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN issued_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN issued_forecasts.target IS 'close_to_close or realized (the mean over the horizon), or implied (the value on its last day).';
COMMENT ON COLUMN issued_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN issued_forecasts.horizon IS 'Trading days after origin_date.';
COMMENT ON COLUMN issued_forecasts.variance IS 'Expected variance per trading day, decimal squared.';
COMMENT ON COLUMN issued_forecasts.volatility IS 'sqrt(variance * symbols.days_per_year): annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN issued_forecasts.status IS 'As in forecasts.';
COMMENT ON COLUMN issued_forecasts.fit_date IS 'Date of the row of model_fits that it came from.';
COMMENT ON COLUMN issued_forecasts.run_id IS 'The run that made it.';
COMMENT ON COLUMN issued_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN issued_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN issued_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN issued_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN issued_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN issued_forecasts.is_superseded IS 'True if a later run replaced or withdrew it; forecasts has today''s version.';

-- A caller's filter on horizon can be evaluated before the WHERE below, as in DuckDB 1.0. It then meets
-- parameters that are no weights, so the casts must not fail on those.
CREATE OR REPLACE VIEW auto_weights AS
SELECT symbol, model, target, fit_date,
       TRY_CAST(split_part(name, '.', 3) AS INTEGER) AS horizon,
       split_part(name, '.', 2) AS member,
       TRY_CAST(params ->> ('$."' || name || '"') AS DOUBLE) AS weight
FROM (SELECT *, unnest(json_keys(params)) AS name FROM model_fits)
WHERE starts_with(name, 'weight.');
COMMENT ON VIEW auto_weights IS 'The weights of the combined forecasts, one row per estimation, horizon and member.';
COMMENT ON COLUMN auto_weights.symbol IS 'The instrument.';
COMMENT ON COLUMN auto_weights.model IS 'The combination: auto, mean, or a name of your own for one of them.';
COMMENT ON COLUMN auto_weights.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN auto_weights.fit_date IS 'Last trading date whose outcomes the weights have learnt from.';
COMMENT ON COLUMN auto_weights.horizon IS 'Trading days ahead. The weight applies to the days after the next shorter horizon, up to this one.';
COMMENT ON COLUMN auto_weights.member IS 'The model that gets the weight.';
COMMENT ON COLUMN auto_weights.weight IS 'Share of the forecast, from 0 to 1; the shares of a horizon sum to 1.';
