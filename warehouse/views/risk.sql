-- VaR and ES of symbols and of portfolios.

CREATE OR REPLACE VIEW latest_risk AS
WITH newest AS (
    SELECT symbol, model, method, max(origin_date) AS origin_date FROM risk_forecasts GROUP BY ALL
), last_data AS (
    SELECT symbol, max(date) AS date FROM daily_measures GROUP BY symbol
)
SELECT r.* EXCLUDE (run_id, note),
       r.origin_date >= d.date AND coalesce(r.origin_date < done.due_from, true) AS is_current, r.note
FROM risk_forecasts AS r
JOIN newest USING (symbol, model, method, origin_date)
JOIN symbols AS s ON s.symbol = r.symbol
LEFT JOIN ledger AS done ON done.stage = 'risk' AND done.symbol = r.symbol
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
COMMENT ON COLUMN latest_risk.status IS 'ok; fallback: the model or the method failed, and Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';
COMMENT ON COLUMN latest_risk.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN latest_risk.is_current IS 'False if the warehouse holds newer or revised prices that this row has not seen.';
COMMENT ON COLUMN latest_risk.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

CREATE OR REPLACE VIEW superseded_risk_forecasts AS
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

CREATE OR REPLACE VIEW risk_exceptions AS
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

CREATE OR REPLACE VIEW latest_portfolio_risk AS
WITH last_data AS (
    SELECT portfolio, max(date) AS date
    FROM portfolio_holdings JOIN daily_measures USING (symbol) GROUP BY portfolio
), changed AS (
    SELECT CASE stage WHEN 'portfolio' THEN symbol ELSE part END AS portfolio, min(due_from) AS due_from
    FROM ledger WHERE stage IN ('portfolio', 'portfolio-returns') GROUP BY 1
)
SELECT portfolio, model, method, origin_date, horizon, level, volatility, value_at_risk, expected_shortfall,
       sqrt_time_value_at_risk, r.status, r.fit_date,
       origin_date = d.date AND coalesce(origin_date < due_from, true) AS is_current,
       r.note
FROM portfolio_risk AS r
JOIN portfolio_forecasts USING (portfolio, model, origin_date, horizon)
JOIN portfolios USING (portfolio)
JOIN last_data AS d USING (portfolio)
LEFT JOIN changed USING (portfolio)
QUALIFY origin_date = max(origin_date) OVER (PARTITION BY portfolio, model);
COMMENT ON VIEW latest_portfolio_risk IS 'The rows of portfolio_risk from the newest origin of each model, for the configured portfolios.';
COMMENT ON COLUMN latest_portfolio_risk.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN latest_portfolio_risk.model IS 'The covariance model.';
COMMENT ON COLUMN latest_portfolio_risk.method IS 'evt, filtered or parametric (normal).';
COMMENT ON COLUMN latest_portfolio_risk.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN latest_portfolio_risk.horizon IS 'Common trading days after origin_date.';
COMMENT ON COLUMN latest_portfolio_risk.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN latest_portfolio_risk.volatility IS 'Of the portfolio over the horizon, annualised by its common trading days a year, decimal (0.2 is 20%).';
COMMENT ON COLUMN latest_portfolio_risk.value_at_risk IS 'Over the whole horizon: a fall in the log of the portfolio value, decimal and positive.';
COMMENT ON COLUMN latest_portfolio_risk.expected_shortfall IS 'The mean fall in the log of the value when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN latest_portfolio_risk.sqrt_time_value_at_risk IS 'The one-day VaR times the square root of the horizon; log return, decimal.';
COMMENT ON COLUMN latest_portfolio_risk.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';
COMMENT ON COLUMN latest_portfolio_risk.fit_date IS 'Date of the row of portfolio_fits that it came from.';
COMMENT ON COLUMN latest_portfolio_risk.is_current IS 'False if a holding has newer or revised data that this row has not seen, as when another one is on holiday or stale.';
COMMENT ON COLUMN latest_portfolio_risk.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

CREATE OR REPLACE VIEW portfolio_contributions AS
SELECT portfolio, model, method, origin_date, horizon, level, symbol, weight, variance_share,
       variance_share * volatility AS volatility, variance_share * value_at_risk AS value_at_risk,
       variance_share * expected_shortfall AS expected_shortfall, r.status
FROM portfolio_risk AS r
JOIN portfolio_forecasts USING (portfolio, model, origin_date, horizon)
JOIN portfolio_variance_shares USING (portfolio, model, origin_date, horizon);
COMMENT ON VIEW portfolio_contributions IS 'Each holding''s part of each row of portfolio_risk. The parts add up to the totals.';
COMMENT ON COLUMN portfolio_contributions.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_contributions.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_contributions.method IS 'evt, filtered or parametric (normal).';
COMMENT ON COLUMN portfolio_contributions.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN portfolio_contributions.horizon IS 'Common trading days after origin_date.';
COMMENT ON COLUMN portfolio_contributions.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN portfolio_contributions.symbol IS 'The holding.';
COMMENT ON COLUMN portfolio_contributions.weight IS 'Share of the portfolio value, decimal; negative for a short position.';
COMMENT ON COLUMN portfolio_contributions.variance_share IS 'The holding''s part of the portfolio variance over the horizon, decimal. The parts add up to 1, and a hedge''s is negative.';
COMMENT ON COLUMN portfolio_contributions.volatility IS 'Its part of the portfolio volatility, annualised, decimal.';
COMMENT ON COLUMN portfolio_contributions.value_at_risk IS 'Its part of the VaR; log return, decimal.';
COMMENT ON COLUMN portfolio_contributions.expected_shortfall IS 'Its part of the expected shortfall; log return, decimal.';
COMMENT ON COLUMN portfolio_contributions.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';
