ALTER TABLE backtests ADD COLUMN frequency VARCHAR DEFAULT 'daily';
COMMENT ON COLUMN backtests.frequency IS 'The returns that its models see: daily, weekly, or a bar length such as 60min. Its windows and horizons count these periods.';
COMMENT ON COLUMN backtests.is_latest IS 'True for the daily backtest last run on this symbol, which leaderboard shows.';
COMMENT ON COLUMN backtest_scores.horizon IS 'Periods ahead: trading days, unless backtests.frequency says weeks or bars.';
COMMENT ON TABLE backtest_forecasts IS 'Out-of-sample forecasts from daily returns whose outcome is known, one row per backtest, symbol, model, target, origin and horizon.';

-- A table of their own, so that no query of backtest_forecasts takes weeks or bars for days.
CREATE TABLE nondaily_backtest_forecasts (
    backtest_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    frequency VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    origin_ts TIMESTAMPTZ,
    horizon INTEGER NOT NULL,
    variance DOUBLE NOT NULL,
    actual DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    lower_80 DOUBLE,
    upper_80 DOUBLE,
    lower_95 DOUBLE,
    upper_95 DOUBLE
);
COMMENT ON TABLE nondaily_backtest_forecasts IS 'As backtest_forecasts, for backtests on weekly or intraday returns.';
COMMENT ON COLUMN nondaily_backtest_forecasts.backtest_id IS 'The backtest.';
COMMENT ON COLUMN nondaily_backtest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN nondaily_backtest_forecasts.frequency IS 'weekly, or a bar length such as 60min.';
COMMENT ON COLUMN nondaily_backtest_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN nondaily_backtest_forecasts.target IS 'close_to_close (nights included) or realized (trading hours), as the mean over the horizon; or implied, the value at its end.';
COMMENT ON COLUMN nondaily_backtest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN nondaily_backtest_forecasts.origin_ts IS 'End of the last bar that was used; NULL unless the returns are intraday.';
COMMENT ON COLUMN nondaily_backtest_forecasts.horizon IS 'Periods of the frequency after the origin.';
COMMENT ON COLUMN nondaily_backtest_forecasts.variance IS 'Forecast variance per trading day, whatever the frequency, decimal squared.';
COMMENT ON COLUMN nondaily_backtest_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN nondaily_backtest_forecasts.status IS 'ok, or fallback: the historical mean stands in for a failed fit or an impossible forecast.';
COMMENT ON COLUMN nondaily_backtest_forecasts.fit_date IS 'Last trading date of the estimation window.';
COMMENT ON COLUMN nondaily_backtest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN nondaily_backtest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN nondaily_backtest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';
COMMENT ON COLUMN nondaily_backtest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, per trading day, decimal squared; NULL for a model without intervals.';

CREATE VIEW all_backtest_forecasts AS
SELECT backtest_id, symbol, 'daily' AS frequency, model, target, origin_date,
       CAST(NULL AS TIMESTAMPTZ) AS origin_ts, horizon, variance, actual, status, fit_date
FROM backtest_forecasts
UNION ALL
SELECT backtest_id, symbol, frequency, model, target, origin_date,
       origin_ts, horizon, variance, actual, status, fit_date
FROM nondaily_backtest_forecasts;
COMMENT ON VIEW all_backtest_forecasts IS 'The forecasts of backtests at every frequency, without their intervals.';
COMMENT ON COLUMN all_backtest_forecasts.backtest_id IS 'The backtest.';
COMMENT ON COLUMN all_backtest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN all_backtest_forecasts.frequency IS 'daily, weekly, or a bar length such as 60min.';
COMMENT ON COLUMN all_backtest_forecasts.model IS 'Name of the model.';
COMMENT ON COLUMN all_backtest_forecasts.target IS 'close_to_close (nights included) or realized (trading hours), as the mean over the horizon; or implied, the value at its end.';
COMMENT ON COLUMN all_backtest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN all_backtest_forecasts.origin_ts IS 'End of the last bar that was used; NULL unless the returns are intraday.';
COMMENT ON COLUMN all_backtest_forecasts.horizon IS 'Periods of the frequency after the origin.';
COMMENT ON COLUMN all_backtest_forecasts.variance IS 'Forecast variance per trading day, whatever the frequency, decimal squared.';
COMMENT ON COLUMN all_backtest_forecasts.actual IS 'The outcome, per trading day, decimal squared.';
COMMENT ON COLUMN all_backtest_forecasts.status IS 'ok, or fallback: the historical mean stands in for a failed fit or an impossible forecast.';
COMMENT ON COLUMN all_backtest_forecasts.fit_date IS 'Last trading date of the estimation window.';
