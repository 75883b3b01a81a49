-- How the live forecasts compare with their outcomes.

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

CREATE OR REPLACE VIEW scored_restated_forecasts AS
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

CREATE OR REPLACE VIEW live_scores AS
SELECT symbol, target, horizon, model, with_fallbacks,
       count(*) AS origins,
       count(CASE WHEN status = 'fallback' THEN 1 END) AS fallbacks,
       min(origin_date) AS first_origin_date,
       max(origin_date) AS last_origin_date,
       avg(actual / variance + ln(variance)) - avg(ln(nullif(actual, 0))) - 1 AS qlike,
       avg(variance - actual) AS me,
       avg(pow(variance - actual, 2)) AS mse,
       avg(abs(variance - actual)) AS mae
FROM scored_forecasts
CROSS JOIN (SELECT true AS with_fallbacks UNION ALL SELECT false) AS readings
WHERE with_fallbacks OR status <> 'fallback'
GROUP BY symbol, target, horizon, model, with_fallbacks;
COMMENT ON VIEW live_scores IS 'The track record of live forecasts, each model over its own origins.';
COMMENT ON COLUMN live_scores.symbol IS 'The instrument.';
COMMENT ON COLUMN live_scores.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN live_scores.horizon IS 'Trading days after the origin.';
COMMENT ON COLUMN live_scores.model IS 'Name of the model.';
COMMENT ON COLUMN live_scores.with_fallbacks IS 'True: all origins. False: only those at which this model did not fall back.';
COMMENT ON COLUMN live_scores.origins IS 'Number of origins used.';
COMMENT ON COLUMN live_scores.fallbacks IS 'Number of origins at which the historical mean stood in for this model.';
COMMENT ON COLUMN live_scores.first_origin_date IS 'The first origin scored.';
COMMENT ON COLUMN live_scores.last_origin_date IS 'The last origin scored.';
COMMENT ON COLUMN live_scores.qlike IS 'Mean of a/f - ln(a/f) - 1, for outcome a and forecast f as variances; no unit, lower is better.';
COMMENT ON COLUMN live_scores.me IS 'Mean of variance - actual, per trading day, decimal squared.';
COMMENT ON COLUMN live_scores.mse IS 'Mean of (variance - actual)^2, decimal to the fourth power.';
COMMENT ON COLUMN live_scores.mae IS 'Mean of |variance - actual|, per trading day, decimal squared.';

CREATE OR REPLACE VIEW interval_coverage AS
WITH judged AS (
    SELECT 'backtest' AS source, backtest_id, symbol, target, horizon, model, status, actual,
           lower_80, upper_80, lower_95, upper_95
    FROM backtest_forecasts
    UNION ALL
    SELECT 'backtest', backtest_id, symbol, target, horizon, model, status, actual,
           lower_80, upper_80, lower_95, upper_95
    FROM nondaily_backtest_forecasts
    UNION ALL
    SELECT 'live', NULL, symbol, target, horizon, model, status, actual,
           lower_80, upper_80, lower_95, upper_95
    FROM scored_forecasts
)
SELECT source, backtest_id, is_latest, coalesce(frequency, 'daily') AS frequency,
       symbol, target, horizon, model, with_fallbacks,
       count(*) AS origins,
       avg(CAST(actual BETWEEN lower_80 AND upper_80 AS INTEGER)) AS coverage_80,
       avg(CAST(actual > upper_80 AS INTEGER)) AS above_80,
       avg(CAST(actual BETWEEN lower_95 AND upper_95 AS INTEGER)) AS coverage_95,
       avg(CAST(actual > upper_95 AS INTEGER)) AS above_95
FROM judged
LEFT JOIN backtests USING (backtest_id, symbol)
CROSS JOIN (SELECT true AS with_fallbacks UNION ALL SELECT false) AS readings
WHERE lower_80 IS NOT NULL AND (with_fallbacks OR status <> 'fallback')
GROUP BY source, backtest_id, is_latest, frequency, symbol, target, horizon, model, with_fallbacks;
COMMENT ON VIEW interval_coverage IS 'How often the outcome fell within the intervals, for the models that have them.';
COMMENT ON COLUMN interval_coverage.source IS 'backtest or live.';
COMMENT ON COLUMN interval_coverage.backtest_id IS 'The backtest; NULL for live forecasts.';
COMMENT ON COLUMN interval_coverage.is_latest IS 'True for the backtest that leaderboard shows; NULL for live forecasts.';
COMMENT ON COLUMN interval_coverage.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN interval_coverage.symbol IS 'The instrument.';
COMMENT ON COLUMN interval_coverage.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN interval_coverage.horizon IS 'Periods ahead: trading days, unless the backtest is on weeks or bars.';
COMMENT ON COLUMN interval_coverage.model IS 'Name of the model.';
COMMENT ON COLUMN interval_coverage.with_fallbacks IS 'True: all origins with an interval. False: only those at which this model did not fall back.';
COMMENT ON COLUMN interval_coverage.origins IS 'Number of origins used.';
COMMENT ON COLUMN interval_coverage.coverage_80 IS 'Share of the outcomes within the 80% interval; 0.8 is right.';
COMMENT ON COLUMN interval_coverage.above_80 IS 'Share of the outcomes above the 80% interval; 0.1 is right.';
COMMENT ON COLUMN interval_coverage.coverage_95 IS 'Share of the outcomes within the 95% interval; 0.95 is right.';
COMMENT ON COLUMN interval_coverage.above_95 IS 'Share of the outcomes above the 95% interval; 0.025 is right.';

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
