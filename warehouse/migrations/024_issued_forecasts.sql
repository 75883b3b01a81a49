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

CREATE VIEW issued_forecasts AS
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

CREATE OR REPLACE VIEW scored_forecasts AS
SELECT symbol, model, target, origin_date, horizon, outcome_date, variance, actual, status,
       lower_80, upper_80, lower_95, upper_95
FROM issued_forecasts
JOIN live_outcomes USING (symbol, target, origin_date, horizon);
COMMENT ON VIEW scored_forecasts IS 'The live forecasts as they were first issued, beside their outcome once it is known.';
COMMENT ON COLUMN scored_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN scored_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN scored_forecasts.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN scored_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN scored_forecasts.horizon IS 'Trading days after the origin.';
COMMENT ON COLUMN scored_forecasts.outcome_date IS 'Last trading date of the horizon.';
COMMENT ON COLUMN scored_forecasts.variance IS 'Forecast variance per trading day, decimal squared.';
COMMENT ON COLUMN scored_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN scored_forecasts.status IS 'As in forecasts; fallback if the historical mean stood in.';
COMMENT ON COLUMN scored_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';

CREATE VIEW scored_restated_forecasts AS
SELECT symbol, model, target, origin_date, horizon, outcome_date, f.variance, actual, f.status,
       f.lower_80, f.upper_80, f.lower_95, f.upper_95, coalesce(issued.variance, f.variance) AS issued_variance
FROM forecasts AS f
JOIN live_outcomes USING (symbol, target, origin_date, horizon)
LEFT JOIN first_forecasts AS issued USING (symbol, model, target, origin_date, horizon);
COMMENT ON VIEW scored_restated_forecasts IS 'As scored_forecasts, but with each forecast as it stands after late and revised data and new estimations. No score rests on it.';
COMMENT ON COLUMN scored_restated_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN scored_restated_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN scored_restated_forecasts.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN scored_restated_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN scored_restated_forecasts.horizon IS 'Trading days after the origin.';
COMMENT ON COLUMN scored_restated_forecasts.outcome_date IS 'Last trading date of the horizon.';
COMMENT ON COLUMN scored_restated_forecasts.variance IS 'Forecast variance per trading day, decimal squared.';
COMMENT ON COLUMN scored_restated_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN scored_restated_forecasts.status IS 'As in forecasts; fallback if the historical mean stood in.';
COMMENT ON COLUMN scored_restated_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_restated_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_restated_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_restated_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN scored_restated_forecasts.issued_variance IS 'The variance that was first issued, per trading day, decimal squared.';

CREATE OR REPLACE VIEW live_drift AS
WITH yardsticks AS (
    SELECT backtest_id, symbol, target, horizon, model
    FROM backtest_scores
    JOIN backtests USING (backtest_id, symbol)
    JOIN (SELECT DISTINCT symbol, target, horizon FROM live_outcomes) AS live USING (symbol, target, horizon)
    WHERE frequency = 'daily'
    QUALIFY row_number() OVER (
        PARTITION BY symbol, target, model ORDER BY horizon, is_latest DESC, origins DESC, backtest_id
    ) = 1
), recent AS (
    SELECT symbol, target, horizon, origin_date, actual FROM live_outcomes
    QUALIFY row_number() OVER (PARTITION BY symbol, target, horizon ORDER BY origin_date DESC) <= 63 * horizon
), ranked AS (
    SELECT backtest_id, symbol, target, horizon, model, origin_date, variance, actual,
           row_number() OVER (
               PARTITION BY symbol, target, model ORDER BY actual / variance DESC, origin_date
           ) > 2 * horizon AS counts
    FROM issued_forecasts
    JOIN yardsticks USING (symbol, target, horizon, model)
    JOIN recent USING (symbol, target, horizon, origin_date)
), live AS (
    -- One crash is no drift, so the origins that it can reach are left out, twice over.
    SELECT backtest_id, symbol, target, horizon, model,
           count(*) AS origins, min(origin_date) AS first_origin_date, max(origin_date) AS last_origin_date,
           avg(CASE WHEN counts THEN actual / variance + ln(variance) END)
               - avg(CASE WHEN counts THEN ln(nullif(actual, 0)) END) - 1 AS live_qlike
    FROM ranked
    GROUP BY backtest_id, symbol, target, horizon, model
    HAVING count(*) >= 20 * horizon
), earlier AS (
    -- The monthly flow extends the backtest over the live days, which must not be their own yardstick.
    SELECT backtest_id, symbol, target, horizon, model,
           sum(loss_sum) / sum(months.origins) - sum(log_outcome_sum) / sum(positive_outcomes) - 1 AS backtest_qlike
    FROM monthly_qlike_sums AS months
    JOIN live USING (backtest_id, symbol, target, horizon, model)
    WHERE last_day < first_origin_date
    GROUP BY backtest_id, symbol, target, horizon, model
    HAVING sum(months.origins) >= 20 * horizon
)
SELECT symbol, target, horizon, model, origins, first_origin_date, last_origin_date,
       live_qlike, backtest_qlike, live_qlike / nullif(backtest_qlike, 0) AS loss_ratio, backtest_id
FROM live
JOIN earlier USING (backtest_id, symbol, target, horizon, model);
COMMENT ON VIEW live_drift IS 'The recent live loss of each model beside that of its backtest, at the shortest horizon that both have.';
COMMENT ON COLUMN live_drift.symbol IS 'The instrument.';
COMMENT ON COLUMN live_drift.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN live_drift.horizon IS 'Trading days after the origin.';
COMMENT ON COLUMN live_drift.model IS 'Name of the model.';
COMMENT ON COLUMN live_drift.origins IS 'Number of recent live origins: from 20 to 63 times the horizon.';
COMMENT ON COLUMN live_drift.first_origin_date IS 'The first of them.';
COMMENT ON COLUMN live_drift.last_origin_date IS 'The last of them.';
COMMENT ON COLUMN live_drift.live_qlike IS 'Their QLIKE, without the 2 * horizon whose outcome is highest above the forecast; no unit.';
COMMENT ON COLUMN live_drift.backtest_qlike IS 'QLIKE of the backtest before the month of first_origin_date; no unit.';
COMMENT ON COLUMN live_drift.loss_ratio IS 'live_qlike / backtest_qlike. Above 2 it raises a quality finding.';
COMMENT ON COLUMN live_drift.backtest_id IS 'The backtest.';
