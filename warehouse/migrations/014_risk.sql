CREATE TABLE risk_forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    value_at_risk DOUBLE NOT NULL,
    expected_shortfall DOUBLE NOT NULL,
    short_value_at_risk DOUBLE NOT NULL,
    short_expected_shortfall DOUBLE NOT NULL,
    sqrt_time_value_at_risk DOUBLE NOT NULL,
    short_sqrt_time_value_at_risk DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE risk_forecasts IS 'Live VaR and expected shortfall, one row per symbol, model, method, origin, horizon and level. Columns without short_ are for a long position.';
COMMENT ON COLUMN risk_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_forecasts.model IS 'The variance model.';
COMMENT ON COLUMN risk_forecasts.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN risk_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN risk_forecasts.horizon IS 'Trading days after origin_date that the position is held.';
COMMENT ON COLUMN risk_forecasts.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN risk_forecasts.value_at_risk IS 'Of a long position over the whole horizon: a fall in the log price, decimal and positive. The share of its value lost is 1 - exp(-value_at_risk).';
COMMENT ON COLUMN risk_forecasts.expected_shortfall IS 'Of a long position: the mean fall in the log price when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN risk_forecasts.short_value_at_risk IS 'Of a short position over the whole horizon: a rise in the log price, decimal and positive. The share of its value lost is exp(short_value_at_risk) - 1.';
COMMENT ON COLUMN risk_forecasts.short_expected_shortfall IS 'Of a short position: the mean rise in the log price when it exceeds short_value_at_risk, decimal and positive.';
COMMENT ON COLUMN risk_forecasts.sqrt_time_value_at_risk IS 'For comparison: the one-day value_at_risk times sqrt(horizon); log return, decimal.';
COMMENT ON COLUMN risk_forecasts.short_sqrt_time_value_at_risk IS 'For comparison: the one-day short_value_at_risk times sqrt(horizon); log return, decimal.';
COMMENT ON COLUMN risk_forecasts.status IS 'ok, or fallback: the model or the method failed, and Student''s t on the historical volatility stands in.';
COMMENT ON COLUMN risk_forecasts.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN risk_forecasts.run_id IS 'The run that made it.';

CREATE VIEW latest_risk AS
WITH newest AS (
    SELECT symbol, model, method, max(origin_date) AS origin_date FROM risk_forecasts GROUP BY ALL
), last_data AS (
    SELECT symbol, max(date) AS date FROM daily_measures GROUP BY symbol
)
SELECT r.* EXCLUDE (run_id),
       r.origin_date >= d.date AND coalesce(r.origin_date < s.forecasts_due_from, true) AS is_current
FROM risk_forecasts AS r
JOIN newest USING (symbol, model, method, origin_date)
JOIN symbols AS s ON s.symbol = r.symbol
JOIN last_data AS d ON d.symbol = r.symbol;
COMMENT ON VIEW latest_risk IS 'The rows of risk_forecasts from the newest origin of each symbol, model and method.';
COMMENT ON COLUMN latest_risk.symbol IS 'The instrument.';
COMMENT ON COLUMN latest_risk.model IS 'The variance model.';
COMMENT ON COLUMN latest_risk.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN latest_risk.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN latest_risk.horizon IS 'Trading days after origin_date that the position is held.';
COMMENT ON COLUMN latest_risk.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN latest_risk.value_at_risk IS 'Of a long position over the whole horizon: a fall in the log price, decimal and positive. The share of its value lost is 1 - exp(-value_at_risk).';
COMMENT ON COLUMN latest_risk.expected_shortfall IS 'Of a long position: the mean fall in the log price when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN latest_risk.short_value_at_risk IS 'Of a short position over the whole horizon: a rise in the log price, decimal and positive. The share of its value lost is exp(short_value_at_risk) - 1.';
COMMENT ON COLUMN latest_risk.short_expected_shortfall IS 'Of a short position: the mean rise in the log price when it exceeds short_value_at_risk, decimal and positive.';
COMMENT ON COLUMN latest_risk.sqrt_time_value_at_risk IS 'For comparison: the one-day value_at_risk times sqrt(horizon); log return, decimal.';
COMMENT ON COLUMN latest_risk.short_sqrt_time_value_at_risk IS 'For comparison: the one-day short_value_at_risk times sqrt(horizon); log return, decimal.';
COMMENT ON COLUMN latest_risk.status IS 'ok, or fallback: the model or the method failed, and Student''s t on the historical volatility stands in.';
COMMENT ON COLUMN latest_risk.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN latest_risk.is_current IS 'False if the warehouse holds newer or revised prices that this row has not seen.';

CREATE VIEW superseded_risk_forecasts AS
SELECT symbol,
       row_data ->> 'model' AS model,
       row_data ->> 'method' AS method,
       CAST(row_data ->> 'origin_date' AS DATE) AS origin_date,
       CAST(row_data ->> 'horizon' AS INTEGER) AS horizon,
       CAST(row_data ->> 'level' AS DOUBLE) AS level,
       CAST(row_data ->> 'value_at_risk' AS DOUBLE) AS value_at_risk,
       CAST(row_data ->> 'expected_shortfall' AS DOUBLE) AS expected_shortfall,
       CAST(row_data ->> 'short_value_at_risk' AS DOUBLE) AS short_value_at_risk,
       CAST(row_data ->> 'short_expected_shortfall' AS DOUBLE) AS short_expected_shortfall,
       row_data ->> 'run_id' AS run_id,
       revisions.run_id AS superseded_by_run_id
FROM revisions
WHERE table_name = 'risk_forecasts';
COMMENT ON VIEW superseded_risk_forecasts IS 'Rows of risk_forecasts that were published and later replaced, after a revised price, a new estimation or other settings.';
COMMENT ON COLUMN superseded_risk_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN superseded_risk_forecasts.model IS 'The variance model.';
COMMENT ON COLUMN superseded_risk_forecasts.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN superseded_risk_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN superseded_risk_forecasts.horizon IS 'Trading days after origin_date that the position is held.';
COMMENT ON COLUMN superseded_risk_forecasts.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN superseded_risk_forecasts.value_at_risk IS 'Of a long position over the whole horizon: a fall in the log price, decimal and positive. The share of its value lost is 1 - exp(-value_at_risk).';
COMMENT ON COLUMN superseded_risk_forecasts.expected_shortfall IS 'Of a long position: the mean fall in the log price when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN superseded_risk_forecasts.short_value_at_risk IS 'Of a short position over the whole horizon: a rise in the log price, decimal and positive. The share of its value lost is exp(short_value_at_risk) - 1.';
COMMENT ON COLUMN superseded_risk_forecasts.short_expected_shortfall IS 'Of a short position: the mean rise in the log price when it exceeds short_value_at_risk, decimal and positive.';
COMMENT ON COLUMN superseded_risk_forecasts.run_id IS 'The run that made it.';
COMMENT ON COLUMN superseded_risk_forecasts.superseded_by_run_id IS 'The run that replaced it.';

CREATE TABLE risk_backtests (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    settings JSON NOT NULL,
    through_date DATE NOT NULL,
    due_from DATE,
    volcast_version VARCHAR NOT NULL
);
COMMENT ON TABLE risk_backtests IS 'One row per symbol and model whose risk is backtested.';
COMMENT ON COLUMN risk_backtests.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_backtests.model IS 'The variance model.';
COMMENT ON COLUMN risk_backtests.settings IS 'The settings of the model and of risk, as JSON. Other settings start the backtest again.';
COMMENT ON COLUMN risk_backtests.through_date IS 'Last trading date whose data it has used.';
COMMENT ON COLUMN risk_backtests.due_from IS 'Internal: first date with new or revised data that it has not seen.';
COMMENT ON COLUMN risk_backtests.volcast_version IS 'Version of Volcast that last extended it.';

CREATE TABLE risk_backtest_forecasts (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    value_at_risk DOUBLE NOT NULL,
    expected_shortfall DOUBLE NOT NULL,
    short_value_at_risk DOUBLE NOT NULL,
    short_expected_shortfall DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    log_return DOUBLE
);
COMMENT ON TABLE risk_backtest_forecasts IS 'What risk_forecasts would have held at every past origin, beside what came true.';
COMMENT ON COLUMN risk_backtest_forecasts.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_backtest_forecasts.model IS 'The variance model.';
COMMENT ON COLUMN risk_backtest_forecasts.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN risk_backtest_forecasts.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN risk_backtest_forecasts.horizon IS 'Trading days after origin_date that the position is held.';
COMMENT ON COLUMN risk_backtest_forecasts.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN risk_backtest_forecasts.value_at_risk IS 'Of a long position over the whole horizon: a fall in the log price, decimal and positive. The share of its value lost is 1 - exp(-value_at_risk).';
COMMENT ON COLUMN risk_backtest_forecasts.expected_shortfall IS 'Of a long position: the mean fall in the log price when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN risk_backtest_forecasts.short_value_at_risk IS 'Of a short position over the whole horizon: a rise in the log price, decimal and positive. The share of its value lost is exp(short_value_at_risk) - 1.';
COMMENT ON COLUMN risk_backtest_forecasts.short_expected_shortfall IS 'Of a short position: the mean rise in the log price when it exceeds short_value_at_risk, decimal and positive.';
COMMENT ON COLUMN risk_backtest_forecasts.status IS 'ok, or fallback: the model or the method failed, and Student''s t on the historical volatility stands in.';
COMMENT ON COLUMN risk_backtest_forecasts.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN risk_backtest_forecasts.log_return IS 'Over the horizon, decimal; NULL until it is known.';

CREATE VIEW risk_exceptions AS
SELECT symbol, model, method, origin_date, horizon, level, 'long' AS position, -log_return AS loss,
       value_at_risk, expected_shortfall
FROM risk_backtest_forecasts WHERE -log_return > value_at_risk
UNION ALL
SELECT symbol, model, method, origin_date, horizon, level, 'short', log_return,
       short_value_at_risk, short_expected_shortfall
FROM risk_backtest_forecasts WHERE log_return > short_value_at_risk;
COMMENT ON VIEW risk_exceptions IS 'The backtest''s losses beyond their VaR. Those of several days overlap.';
COMMENT ON COLUMN risk_exceptions.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_exceptions.model IS 'The variance model.';
COMMENT ON COLUMN risk_exceptions.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN risk_exceptions.origin_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN risk_exceptions.horizon IS 'Trading days after origin_date that the position is held.';
COMMENT ON COLUMN risk_exceptions.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN risk_exceptions.position IS 'long or short.';
COMMENT ON COLUMN risk_exceptions.loss IS 'Move of the log price against the position over the horizon, decimal and positive.';
COMMENT ON COLUMN risk_exceptions.value_at_risk IS 'The VaR of this position that it exceeded; log return, decimal.';
COMMENT ON COLUMN risk_exceptions.expected_shortfall IS 'The expected shortfall of this position; log return, decimal.';

CREATE TABLE risk_scores (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    position VARCHAR NOT NULL,
    first_origin_date DATE NOT NULL,
    last_origin_date DATE NOT NULL,
    observations INTEGER NOT NULL,
    fallbacks INTEGER NOT NULL,
    exceptions INTEGER NOT NULL,
    exception_rate DOUBLE NOT NULL,
    kupiec DOUBLE NOT NULL,
    kupiec_p_value DOUBLE NOT NULL,
    independence DOUBLE NOT NULL,
    independence_p_value DOUBLE NOT NULL,
    conditional_coverage DOUBLE NOT NULL,
    conditional_coverage_p_value DOUBLE NOT NULL,
    dynamic_quantile DOUBLE,
    dynamic_quantile_p_value DOUBLE,
    shortfall DOUBLE,
    shortfall_p_value DOUBLE,
    recent_exceptions INTEGER NOT NULL,
    zone VARCHAR NOT NULL,
    lopez_magnitude DOUBLE NOT NULL,
    lopez_excess DOUBLE NOT NULL,
    lopez_opportunity DOUBLE NOT NULL,
    quantile_loss DOUBLE NOT NULL,
    joint_loss DOUBLE NOT NULL,
    rank INTEGER NOT NULL
);
COMMENT ON TABLE risk_scores IS 'The verdicts of the risk backtest, one row per symbol, model, method, horizon, level and position. Only every horizon-th origin counts, so that no outcomes overlap.';
COMMENT ON COLUMN risk_scores.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_scores.model IS 'The variance model.';
COMMENT ON COLUMN risk_scores.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN risk_scores.horizon IS 'Trading days that the position is held.';
COMMENT ON COLUMN risk_scores.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN risk_scores.position IS 'long or short.';
COMMENT ON COLUMN risk_scores.first_origin_date IS 'First origin counted.';
COMMENT ON COLUMN risk_scores.last_origin_date IS 'Last origin counted.';
COMMENT ON COLUMN risk_scores.observations IS 'Origins counted.';
COMMENT ON COLUMN risk_scores.fallbacks IS 'Those of them with the status fallback.';
COMMENT ON COLUMN risk_scores.exceptions IS 'Losses beyond the VaR.';
COMMENT ON COLUMN risk_scores.exception_rate IS 'exceptions / observations, decimal; it should be near 1 - level.';
COMMENT ON COLUMN risk_scores.kupiec IS 'Kupiec''s likelihood ratio, for the right number of exceptions; no unit.';
COMMENT ON COLUMN risk_scores.kupiec_p_value IS 'Its p-value, from 0 to 1; a small one rejects the method.';
COMMENT ON COLUMN risk_scores.independence IS 'Christoffersen''s likelihood ratio, for exceptions that do not follow each other; no unit.';
COMMENT ON COLUMN risk_scores.independence_p_value IS 'Its p-value, from 0 to 1; a small one rejects the method.';
COMMENT ON COLUMN risk_scores.conditional_coverage IS 'The sum of kupiec and independence; no unit.';
COMMENT ON COLUMN risk_scores.conditional_coverage_p_value IS 'Its p-value, from 0 to 1; a small one rejects the method.';
COMMENT ON COLUMN risk_scores.dynamic_quantile IS 'Engle and Manganelli''s statistic, for exceptions that neither the last four origins nor the VaR predict; no unit; NULL under 20 observations.';
COMMENT ON COLUMN risk_scores.dynamic_quantile_p_value IS 'Its p-value, from 0 to 1; a small one rejects the method.';
COMMENT ON COLUMN risk_scores.shortfall IS 'McNeil and Frey''s t statistic, positive if the losses beyond the VaR exceed the expected shortfall; no unit; NULL under 5 exceptions.';
COMMENT ON COLUMN risk_scores.shortfall_p_value IS 'Its p-value, from 0 to 1; a small one rejects the method.';
COMMENT ON COLUMN risk_scores.recent_exceptions IS 'Exceptions in the last 250 observations, or in all if there are fewer.';
COMMENT ON COLUMN risk_scores.zone IS 'Basel zone of recent_exceptions: green, yellow or red.';
COMMENT ON COLUMN risk_scores.lopez_magnitude IS 'Lopez''s loss, mean per observation: 1 plus the squared excess over the VaR (decimal) for an exception, else 0. His binary loss is exception_rate.';
COMMENT ON COLUMN risk_scores.lopez_excess IS 'Mean excess of the loss over the VaR, counting 0 where there is none; log return, decimal.';
COMMENT ON COLUMN risk_scores.lopez_opportunity IS 'As lopez_excess, plus the interest on the part of the VaR that was not used; log return, decimal.';
COMMENT ON COLUMN risk_scores.quantile_loss IS 'Mean pinball loss of the VaR; log return, decimal. Lower is better.';
COMMENT ON COLUMN risk_scores.joint_loss IS 'Mean FZ0 loss of VaR and expected shortfall together; no unit. Lower is better.';
COMMENT ON COLUMN risk_scores.rank IS 'By joint_loss among this model''s methods; 1 is best.';

CREATE TABLE risk_capital (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    position VARCHAR NOT NULL,
    date DATE NOT NULL,
    exceptions INTEGER NOT NULL,
    zone VARCHAR NOT NULL,
    multiplier DOUBLE NOT NULL,
    value_at_risk DOUBLE NOT NULL,
    capital_charge DOUBLE NOT NULL
);
COMMENT ON TABLE risk_capital IS 'The Basel capital charge on the 99% VaR of the backtest, at the last origin of each month, once it has 250 days.';
COMMENT ON COLUMN risk_capital.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_capital.model IS 'The variance model.';
COMMENT ON COLUMN risk_capital.method IS 'evt, filtered, parametric, or historical, which makes no use of the model.';
COMMENT ON COLUMN risk_capital.position IS 'long or short.';
COMMENT ON COLUMN risk_capital.date IS 'The origin; nothing later is used.';
COMMENT ON COLUMN risk_capital.exceptions IS 'Of the one-day VaR, in the 250 trading days up to date.';
COMMENT ON COLUMN risk_capital.zone IS 'green, yellow or red.';
COMMENT ON COLUMN risk_capital.multiplier IS 'From 3 to 4, by the exceptions; no unit.';
COMMENT ON COLUMN risk_capital.value_at_risk IS 'Ten-day VaR of this position at date; log return, decimal.';
COMMENT ON COLUMN risk_capital.capital_charge IS 'The larger of value_at_risk and multiplier times its mean over 60 days; per unit of position, as a log return, decimal.';

CREATE TABLE risk_tails (
    symbol VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    position VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    share DOUBLE NOT NULL,
    threshold DOUBLE NOT NULL,
    excesses INTEGER NOT NULL,
    shape DOUBLE NOT NULL,
    shape_std_error DOUBLE,
    scale DOUBLE NOT NULL,
    modified_scale DOUBLE NOT NULL,
    value_at_risk DOUBLE,
    is_stable BOOLEAN NOT NULL
);
COMMENT ON TABLE risk_tails IS 'Threshold stability: the generalized Pareto tail of the standardized losses at several thresholds, for the newest estimation of the backtest.';
COMMENT ON COLUMN risk_tails.symbol IS 'The instrument.';
COMMENT ON COLUMN risk_tails.model IS 'The variance model.';
COMMENT ON COLUMN risk_tails.position IS 'long or short.';
COMMENT ON COLUMN risk_tails.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN risk_tails.share IS 'Share of the losses in the tail, decimal.';
COMMENT ON COLUMN risk_tails.threshold IS 'Where the tail begins, in standard deviations.';
COMMENT ON COLUMN risk_tails.excesses IS 'Losses above the threshold.';
COMMENT ON COLUMN risk_tails.shape IS 'The tail index xi, without the limit that forecasts put on it; no unit.';
COMMENT ON COLUMN risk_tails.shape_std_error IS 'Its asymptotic standard error, no unit; NULL from a shape of -0.5 down.';
COMMENT ON COLUMN risk_tails.scale IS 'The scale beta, in standard deviations.';
COMMENT ON COLUMN risk_tails.modified_scale IS 'scale - shape * threshold, in standard deviations; like shape it should not vary with the threshold.';
COMMENT ON COLUMN risk_tails.value_at_risk IS 'The 99% quantile by this tail, in standard deviations.';
COMMENT ON COLUMN risk_tails.is_stable IS 'True if shape is within the 95% range of the shape at every higher threshold.';
