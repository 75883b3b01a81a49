ALTER TABLE forecasts ADD COLUMN lower_80 DOUBLE;
ALTER TABLE forecasts ADD COLUMN upper_80 DOUBLE;
ALTER TABLE forecasts ADD COLUMN lower_95 DOUBLE;
ALTER TABLE forecasts ADD COLUMN upper_95 DOUBLE;
COMMENT ON COLUMN forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';

ALTER TABLE backtest_forecasts ADD COLUMN lower_80 DOUBLE;
ALTER TABLE backtest_forecasts ADD COLUMN upper_80 DOUBLE;
ALTER TABLE backtest_forecasts ADD COLUMN lower_95 DOUBLE;
ALTER TABLE backtest_forecasts ADD COLUMN upper_95 DOUBLE;
COMMENT ON COLUMN backtest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN backtest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN backtest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN backtest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';

CREATE OR REPLACE VIEW latest_forecasts AS
WITH newest AS (
    SELECT symbol, model, target, max(origin_date) AS origin_date FROM forecasts GROUP BY ALL
), last_data AS (
    SELECT symbol, false AS of_implied, max(date) AS date FROM daily_measures GROUP BY symbol
    UNION ALL
    SELECT symbol, true, max(date) FROM implied_volatility GROUP BY symbol
)
SELECT f.symbol, f.model, f.target, f.origin_date, f.horizon, f.variance, f.volatility, f.status, f.fit_date,
       f.origin_date = d.date AND coalesce(f.origin_date < s.forecasts_due_from, true) AS is_current,
       f.lower_80, f.upper_80, f.lower_95, f.upper_95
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
COMMENT ON COLUMN latest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';

CREATE VIEW auto_weights AS
SELECT symbol, model, target, fit_date,
       CAST(split_part(name, '.', 3) AS INTEGER) AS horizon,
       split_part(name, '.', 2) AS member,
       CAST(params ->> ('$."' || name || '"') AS DOUBLE) AS weight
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
