CREATE TABLE monthly_qlike_sums (
    backtest_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    horizon INTEGER NOT NULL,
    model VARCHAR NOT NULL,
    last_day DATE NOT NULL,
    origins BIGINT NOT NULL,
    loss_sum DOUBLE NOT NULL,
    positive_outcomes BIGINT NOT NULL,
    log_outcome_sum DOUBLE
);
COMMENT ON TABLE monthly_qlike_sums IS 'Internal: the terms of QLIKE in each daily backtest by month, so that live_drift need not read every forecast.';
COMMENT ON COLUMN monthly_qlike_sums.backtest_id IS 'The backtest.';
COMMENT ON COLUMN monthly_qlike_sums.symbol IS 'The instrument.';
COMMENT ON COLUMN monthly_qlike_sums.target IS 'close_to_close, realized or implied.';
COMMENT ON COLUMN monthly_qlike_sums.horizon IS 'Trading days ahead.';
COMMENT ON COLUMN monthly_qlike_sums.model IS 'Name of the model.';
COMMENT ON COLUMN monthly_qlike_sums.last_day IS 'Last calendar day of the month of the origins.';
COMMENT ON COLUMN monthly_qlike_sums.origins IS 'Number of origins.';
COMMENT ON COLUMN monthly_qlike_sums.loss_sum IS 'Sum of a/f + ln(f), for outcome a and forecast f as variances per trading day, decimal squared.';
COMMENT ON COLUMN monthly_qlike_sums.positive_outcomes IS 'Number of outcomes above zero.';
COMMENT ON COLUMN monthly_qlike_sums.log_outcome_sum IS 'Sum of ln(a) over those; NULL if there is none.';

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
    FROM forecasts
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
