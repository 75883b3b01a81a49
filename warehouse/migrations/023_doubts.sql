ALTER TABLE suspect_prices ADD COLUMN is_ratio_alone BOOLEAN;
COMMENT ON COLUMN suspect_prices.is_ratio_alone IS 'True for a split that neither the range nor the volume of its day bears out.';

-- The next run judges the stored splits by the days after them, and fills the new column.
UPDATE symbols SET screening_due_from = least(screening_due_from, splits.date - 1)
FROM (SELECT symbol, min(date) AS date FROM suspect_prices WHERE treatment = 'split' GROUP BY symbol) AS splits
WHERE splits.symbol = symbols.symbol;

ALTER TABLE forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN forecasts.status IS 'ok; fallback: the historical mean stands in for a failed fit or an impossible forecast; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';

ALTER TABLE risk_forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN risk_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN risk_forecasts.status IS 'ok; fallback: the model or the method failed, and Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';

ALTER TABLE portfolio_forecasts ADD COLUMN note VARCHAR;
COMMENT ON COLUMN portfolio_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN portfolio_forecasts.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: the EWMA covariance stands in for the model; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';

ALTER TABLE portfolio_risk ADD COLUMN note VARCHAR;
COMMENT ON COLUMN portfolio_risk.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';
COMMENT ON COLUMN portfolio_risk.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';
COMMENT ON COLUMN portfolio_contributions.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone.';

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
       coalesce(f.origin_date < x.expected_date, false) AS is_late, f.note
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
COMMENT ON COLUMN latest_forecasts.status IS 'ok; fallback: the historical mean stands in for a failed fit or an impossible forecast; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';
COMMENT ON COLUMN latest_forecasts.fit_date IS 'Date of the estimation that it came from.';
COMMENT ON COLUMN latest_forecasts.is_current IS 'False if the warehouse holds newer or revised data that this forecast has not seen.';
COMMENT ON COLUMN latest_forecasts.lower_80 IS 'Lower end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_80 IS 'Upper end of the 80% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.lower_95 IS 'Lower end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.upper_95 IS 'Upper end of the 95% interval for the outcome, as a variance per trading day; NULL unless the model is a combination.';
COMMENT ON COLUMN latest_forecasts.is_late IS 'True if the last run expected data from after origin_date: see freshness.';
COMMENT ON COLUMN latest_forecasts.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

CREATE OR REPLACE VIEW latest_risk AS
WITH newest AS (
    SELECT symbol, model, method, max(origin_date) AS origin_date FROM risk_forecasts GROUP BY ALL
), last_data AS (
    SELECT symbol, max(date) AS date FROM daily_measures GROUP BY symbol
)
SELECT r.* EXCLUDE (run_id, note),
       r.origin_date >= d.date AND coalesce(r.origin_date < s.forecasts_due_from, true) AS is_current, r.note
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
COMMENT ON COLUMN latest_risk.status IS 'ok; fallback: the model or the method failed, and Student''s t on the historical volatility stands in; unconfirmed_split: it rests on a move that was taken for a split on its ratio alone; late_input: a series that the model uses was missing on origin_date.';
COMMENT ON COLUMN latest_risk.fit_date IS 'Last trading date of the window that the model and its tails were estimated on.';
COMMENT ON COLUMN latest_risk.is_current IS 'False if the warehouse holds newer or revised prices that this row has not seen.';
COMMENT ON COLUMN latest_risk.note IS 'The doubts about its data, in words, also for a fallback; NULL if there is none.';

CREATE OR REPLACE VIEW latest_portfolio_risk AS
WITH last_data AS (
    SELECT portfolio, max(date) AS date, min(due_from) AS due_from
    FROM portfolio_holdings JOIN daily_measures USING (symbol) GROUP BY portfolio
)
SELECT portfolio, model, method, origin_date, horizon, level, volatility, value_at_risk, expected_shortfall,
       sqrt_time_value_at_risk, r.status, r.fit_date,
       origin_date = d.date AND coalesce(origin_date < least(d.due_from, p.forecasts_due_from), true) AS is_current,
       r.note
FROM portfolio_risk AS r
JOIN portfolio_forecasts USING (portfolio, model, origin_date, horizon)
JOIN portfolios AS p USING (portfolio)
JOIN last_data AS d USING (portfolio)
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
