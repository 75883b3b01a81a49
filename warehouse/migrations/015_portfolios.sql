CREATE TABLE portfolios (
    portfolio VARCHAR NOT NULL,
    is_symbol BOOLEAN NOT NULL,
    forecasts_due_from DATE
);
COMMENT ON TABLE portfolios IS 'One row per portfolio of volcast.toml.';
COMMENT ON COLUMN portfolios.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolios.is_symbol IS 'True if its returns are also in daily_measures, and modelled as a symbol of this name.';
COMMENT ON COLUMN portfolios.forecasts_due_from IS 'Internal: first date with new data or weights that its fits and forecasts have not seen.';

CREATE TABLE portfolio_holdings (
    portfolio VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    weight DOUBLE NOT NULL,
    due_from DATE
);
COMMENT ON TABLE portfolio_holdings IS 'The current weights, one row per portfolio and symbol. Earlier ones are in revisions, as rows of portfolio_variance_shares.';
COMMENT ON COLUMN portfolio_holdings.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_holdings.symbol IS 'The holding.';
COMMENT ON COLUMN portfolio_holdings.weight IS 'Share of the portfolio value, decimal; negative for a short position.';
COMMENT ON COLUMN portfolio_holdings.due_from IS 'Internal: first date with new data of this holding that the portfolio has not seen.';

CREATE TABLE portfolio_returns (
    portfolio VARCHAR NOT NULL,
    date DATE NOT NULL,
    log_return DOUBLE NOT NULL,
    rv DOUBLE
);
COMMENT ON TABLE portfolio_returns IS 'One row per portfolio and date on which all its holdings traded.';
COMMENT ON COLUMN portfolio_returns.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_returns.date IS 'Common trading date.';
COMMENT ON COLUMN portfolio_returns.log_return IS 'Since the last common date, at the current weights, decimal.';
COMMENT ON COLUMN portfolio_returns.rv IS 'Realized variance over trading hours, per day, decimal squared; NULL unless all holdings have bars on one calendar.';

CREATE TABLE realized_covariances (
    portfolio VARCHAR NOT NULL,
    date DATE NOT NULL,
    symbol VARCHAR NOT NULL,
    other_symbol VARCHAR NOT NULL,
    covariance DOUBLE NOT NULL,
    correlation DOUBLE NOT NULL,
    intervals INTEGER NOT NULL
);
COMMENT ON TABLE realized_covariances IS 'From intraday prices, one row per portfolio, date and pair of holdings measured on that date, over the hours in which all of those traded.';
COMMENT ON COLUMN realized_covariances.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN realized_covariances.date IS 'Trading date.';
COMMENT ON COLUMN realized_covariances.symbol IS 'A holding.';
COMMENT ON COLUMN realized_covariances.other_symbol IS 'The same holding, or one later in the alphabet.';
COMMENT ON COLUMN realized_covariances.covariance IS 'Sum of the products of the two log returns on the grid, decimal squared.';
COMMENT ON COLUMN realized_covariances.correlation IS 'Realized correlation, from -1 to 1.';
COMMENT ON COLUMN realized_covariances.intervals IS 'Returns on the grid.';

CREATE TABLE portfolio_fits (
    portfolio VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    status VARCHAR NOT NULL,
    params JSON,
    window_start_date DATE NOT NULL,
    observations INTEGER NOT NULL,
    early_closers VARCHAR,
    settings JSON NOT NULL,
    message VARCHAR,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE portfolio_fits IS 'One row per portfolio, covariance model and estimation date.';
COMMENT ON COLUMN portfolio_fits.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_fits.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_fits.fit_date IS 'Last common trading date of the estimation window.';
COMMENT ON COLUMN portfolio_fits.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: the EWMA covariance stands in for the model.';
COMMENT ON COLUMN portfolio_fits.params IS 'Parameters by name, as JSON, for decimal daily returns; NULL for a fallback.';
COMMENT ON COLUMN portfolio_fits.window_start_date IS 'First common trading date of the estimation window.';
COMMENT ON COLUMN portfolio_fits.observations IS 'Days in the estimation window.';
COMMENT ON COLUMN portfolio_fits.early_closers IS 'The holdings corrected for closing before others, separated by commas; NULL if none.';
COMMENT ON COLUMN portfolio_fits.settings IS 'The holdings and settings it was estimated with, as JSON.';
COMMENT ON COLUMN portfolio_fits.message IS 'What failed.';
COMMENT ON COLUMN portfolio_fits.run_id IS 'The run that estimated it.';

CREATE TABLE portfolio_forecasts (
    portfolio VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    variance DOUBLE NOT NULL,
    volatility DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE portfolio_forecasts IS 'Portfolio volatility, one row per portfolio, model, origin and horizon.';
COMMENT ON COLUMN portfolio_forecasts.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_forecasts.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_forecasts.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN portfolio_forecasts.horizon IS 'Common trading days after origin_date.';
COMMENT ON COLUMN portfolio_forecasts.variance IS 'Expected variance per common trading day, decimal squared.';
COMMENT ON COLUMN portfolio_forecasts.volatility IS 'Of the portfolio over the horizon, annualised by its common trading days a year, decimal (0.2 is 20%).';
COMMENT ON COLUMN portfolio_forecasts.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: the EWMA covariance stands in for the model.';
COMMENT ON COLUMN portfolio_forecasts.fit_date IS 'Date of the row of portfolio_fits that it came from.';
COMMENT ON COLUMN portfolio_forecasts.run_id IS 'The run that made it.';

CREATE TABLE portfolio_correlations (
    portfolio VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    symbol VARCHAR NOT NULL,
    other_symbol VARCHAR NOT NULL,
    covariance DOUBLE NOT NULL,
    correlation DOUBLE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE portfolio_correlations IS 'The next day''s covariance matrix, one row per portfolio, model, origin and pair of holdings. Its status is that of horizon 1 in portfolio_forecasts.';
COMMENT ON COLUMN portfolio_correlations.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_correlations.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_correlations.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN portfolio_correlations.symbol IS 'A holding.';
COMMENT ON COLUMN portfolio_correlations.other_symbol IS 'The same holding, or one later in the alphabet.';
COMMENT ON COLUMN portfolio_correlations.covariance IS 'Of the two log returns, per day, decimal squared.';
COMMENT ON COLUMN portfolio_correlations.correlation IS 'From -1 to 1.';
COMMENT ON COLUMN portfolio_correlations.run_id IS 'The run that made it.';

CREATE TABLE portfolio_variance_shares (
    portfolio VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    symbol VARCHAR NOT NULL,
    weight DOUBLE NOT NULL,
    variance_share DOUBLE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE portfolio_variance_shares IS 'One row per row of portfolio_forecasts and holding.';
COMMENT ON COLUMN portfolio_variance_shares.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_variance_shares.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_variance_shares.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN portfolio_variance_shares.horizon IS 'Common trading days after origin_date.';
COMMENT ON COLUMN portfolio_variance_shares.symbol IS 'The holding.';
COMMENT ON COLUMN portfolio_variance_shares.weight IS 'Share of the portfolio value, decimal; negative for a short position.';
COMMENT ON COLUMN portfolio_variance_shares.variance_share IS 'The holding''s part of the portfolio variance over the horizon, decimal. The parts add up to 1, and a hedge''s is negative.';
COMMENT ON COLUMN portfolio_variance_shares.run_id IS 'The run that made it.';

CREATE TABLE portfolio_risk (
    portfolio VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    origin_date DATE NOT NULL,
    horizon INTEGER NOT NULL,
    level DOUBLE NOT NULL,
    value_at_risk DOUBLE NOT NULL,
    expected_shortfall DOUBLE NOT NULL,
    sqrt_time_value_at_risk DOUBLE NOT NULL,
    status VARCHAR NOT NULL,
    fit_date DATE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE portfolio_risk IS 'VaR and expected shortfall from the covariance models, one row per portfolio, model, method, origin, horizon and level.';
COMMENT ON COLUMN portfolio_risk.portfolio IS 'Name of the portfolio.';
COMMENT ON COLUMN portfolio_risk.model IS 'The covariance model.';
COMMENT ON COLUMN portfolio_risk.method IS 'evt, filtered or parametric (normal).';
COMMENT ON COLUMN portfolio_risk.origin_date IS 'Last common trading date whose data was used.';
COMMENT ON COLUMN portfolio_risk.horizon IS 'Common trading days after origin_date.';
COMMENT ON COLUMN portfolio_risk.level IS 'Confidence, decimal: at 0.99 the loss exceeds the VaR one time in a hundred.';
COMMENT ON COLUMN portfolio_risk.value_at_risk IS 'Over the whole horizon: a fall in the log of the portfolio value, decimal and positive.';
COMMENT ON COLUMN portfolio_risk.expected_shortfall IS 'The mean fall in the log of the value when it exceeds value_at_risk, decimal and positive.';
COMMENT ON COLUMN portfolio_risk.sqrt_time_value_at_risk IS 'The one-day VaR times the square root of the horizon; log return, decimal.';
COMMENT ON COLUMN portfolio_risk.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in.';
COMMENT ON COLUMN portfolio_risk.fit_date IS 'Date of the row of portfolio_fits that it came from.';
COMMENT ON COLUMN portfolio_risk.run_id IS 'The run that made it.';

CREATE VIEW portfolio_contributions AS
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
COMMENT ON COLUMN portfolio_contributions.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in.';

CREATE VIEW latest_portfolio_risk AS
WITH last_data AS (
    SELECT portfolio, max(date) AS date, min(due_from) AS due_from
    FROM portfolio_holdings JOIN daily_measures USING (symbol) GROUP BY portfolio
)
SELECT portfolio, model, method, origin_date, horizon, level, volatility, value_at_risk, expected_shortfall,
       sqrt_time_value_at_risk, r.status, r.fit_date,
       origin_date = d.date AND coalesce(origin_date < least(d.due_from, p.forecasts_due_from), true) AS is_current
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
COMMENT ON COLUMN latest_portfolio_risk.status IS 'ok; partial: an EWMA stands in for some holding''s variance model; fallback: Student''s t on the historical volatility stands in.';
COMMENT ON COLUMN latest_portfolio_risk.fit_date IS 'Date of the row of portfolio_fits that it came from.';
COMMENT ON COLUMN latest_portfolio_risk.is_current IS 'False if a holding has newer or revised data that this row has not seen, as when another one is on holiday or stale.';
