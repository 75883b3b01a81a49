-- Option chains, the variance risk premium, and option prices.

CREATE OR REPLACE VIEW dropped_option_counts AS
SELECT symbol, date, reason, count(*) AS quotes FROM dropped_option_quotes GROUP BY ALL;
COMMENT ON VIEW dropped_option_counts IS 'Dropped option quotes, counted by symbol, date and reason.';
COMMENT ON COLUMN dropped_option_counts.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN dropped_option_counts.date IS 'Date of the quotes.';
COMMENT ON COLUMN dropped_option_counts.reason IS 'As in dropped_option_quotes.';
COMMENT ON COLUMN dropped_option_counts.quotes IS 'Number of quotes.';

CREATE OR REPLACE VIEW variance_risk_premium AS
WITH implied AS (
    SELECT symbol, date, composite AS implied_source,
           CASE composite WHEN 'vix' THEN vix WHEN 'vxo' THEN vxo WHEN 'at_the_money' THEN at_the_money
                WHEN 'vega_weighted' THEN vega_weighted ELSE least_squares END AS volatility,
           CASE composite WHEN 'vix' THEN 30 WHEN 'vxo' THEN 28 ELSE expiration_date - date END AS days
    FROM option_chains JOIN option_series USING (symbol)
    WHERE is_trading_day AND composite IS NOT NULL
    UNION ALL
    SELECT s.symbol, i.date, 'ingested', i.volatility, 30
    FROM (SELECT DISTINCT symbol FROM daily_measures) AS s
    LEFT JOIN implied_series AS l ON l.symbol = s.symbol
    JOIN implied_volatility AS i ON i.symbol = coalesce(l.implied_symbol, s.symbol)
    WHERE i.symbol NOT IN (SELECT symbol FROM option_series WHERE feeds_implied)
), spanned AS (
    SELECT implied.*, days_per_year, CAST(round(days * days_per_year / 365) AS INTEGER) AS span
    FROM implied JOIN symbols USING (symbol) WHERE volatility IS NOT NULL
), made AS (
    SELECT symbol, model, origin_date, horizon, variance, true AS is_live,
           coalesce(origin_date < due_from, true) AS is_current
    FROM forecasts LEFT JOIN (SELECT symbol, due_from FROM ledger WHERE stage = 'forecast') AS done USING (symbol)
    WHERE target = 'close_to_close'
    UNION ALL
    SELECT symbol, model, origin_date, horizon, variance, false, coalesce(origin_date < due_from, true)
    FROM backtest_forecasts JOIN backtests USING (backtest_id, symbol)
    LEFT JOIN (SELECT part AS backtest_id, symbol, due_from FROM ledger WHERE stage = 'backtest') AS done
        USING (backtest_id, symbol)
    WHERE target = 'close_to_close' AND is_latest AND frequency = 'daily'
), around AS (
    SELECT s.symbol, date, implied_source, model, is_live, is_current, span,
           max(horizon) FILTER (horizon <= span) AS below, min(horizon) FILTER (horizon > span) AS above,
           arg_max(variance, horizon) FILTER (horizon <= span) AS at_below,
           arg_min(variance, horizon) FILTER (horizon > span) AS at_above
    FROM spanned AS s JOIN made AS m ON m.symbol = s.symbol AND origin_date = date
    GROUP BY ALL
), matched AS (
    -- A horizon within a tenth of the span, else linear in total variance between the two around it.
    SELECT symbol, date, implied_source, model, is_current,
           CASE WHEN span - below <= least(span / 10, coalesce(above - span, span)) THEN below
                WHEN above - span <= span / 10 THEN above ELSE span END AS days_ahead,
           CASE days_ahead WHEN below THEN at_below WHEN above THEN at_above
                ELSE ((above - span) * below * at_below + (span - below) * above * at_above)
                     / ((above - below) * span) END AS variance
    FROM around WHERE variance IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY symbol, date, implied_source, model ORDER BY is_live DESC) = 1
), paired AS (
    SELECT spanned.*, model, is_current, variance * days_per_year AS forecast,
           coalesce(days_ahead, span) AS horizon
    FROM spanned LEFT JOIN matched USING (symbol, date, implied_source)
), running AS (
    SELECT symbol, date, row_number() OVER so_far AS day, coalesce(sum(variance) OVER so_far, 0) AS total,
           count(variance) OVER so_far AS known
    FROM (
        SELECT symbol, date, coalesce(rv + overnight_return ** 2, log_return ** 2) AS variance
        FROM daily_measures WHERE symbol IN (SELECT symbol FROM spanned)
    )
    WINDOW so_far AS (PARTITION BY symbol ORDER BY date)
), outcomes AS (
    SELECT p.*, CASE WHEN z.known - a.known >= 0.8 * horizon
                     THEN days_per_year * (z.total - a.total) / (z.known - a.known) END AS realized
    FROM paired AS p
    LEFT JOIN running AS a ON a.symbol = p.symbol AND a.date = p.date
    LEFT JOIN running AS z ON z.symbol = p.symbol AND z.day = a.day + horizon
)
SELECT symbol, date, implied_source, horizon, model, volatility AS implied_volatility,
       sqrt(forecast) AS forecast_volatility, sqrt(realized) AS realized_volatility,
       volatility ** 2 - forecast AS expected_premium, volatility ** 2 - realized AS realized_premium,
       is_current
FROM outcomes;
COMMENT ON VIEW variance_risk_premium IS 'Implied against forecast against realized variance over one horizon: a row per symbol, date, implied_source and model.';
COMMENT ON COLUMN variance_risk_premium.symbol IS 'The instrument.';
COMMENT ON COLUMN variance_risk_premium.date IS 'Date of the implied volatility, and origin of the forecast.';
COMMENT ON COLUMN variance_risk_premium.implied_source IS 'The symbol''s composite of option_chains, or ingested: its series in implied_volatility, taken to span 30 calendar days.';
COMMENT ON COLUMN variance_risk_premium.horizon IS 'Trading days after date that the implied volatility spans; or a forecast''s horizon that is within a tenth of that.';
COMMENT ON COLUMN variance_risk_premium.model IS 'Name of the model; NULL if none has a close_to_close forecast, live or else in the latest backtest.';
COMMENT ON COLUMN variance_risk_premium.implied_volatility IS 'Implied, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN variance_risk_premium.forecast_volatility IS 'Forecast, interpolated in total variance if no horizon is that near, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN variance_risk_premium.realized_volatility IS 'What came true from close to close over the horizon, annualised, decimal (0.2 is 20%); NULL until it has passed.';
COMMENT ON COLUMN variance_risk_premium.expected_premium IS 'Implied less forecast variance, annualised, decimal squared.';
COMMENT ON COLUMN variance_risk_premium.realized_premium IS 'Implied less realized variance, annualised, decimal squared.';
COMMENT ON COLUMN variance_risk_premium.is_current IS 'False if the forecast has not seen data that were revised or added since; the next daily run or backtest renews it. NULL without a forecast.';

CREATE OR REPLACE VIEW latest_option_prices AS
FROM option_prices QUALIFY valuation_date = max(valuation_date) OVER (PARTITION BY symbol);
COMMENT ON VIEW latest_option_prices IS 'The option_prices of each symbol''s newest valuation date.';
COMMENT ON COLUMN latest_option_prices.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN latest_option_prices.valuation_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN latest_option_prices.model IS 'fiegarch (long memory), or egarch, garch or gjr (short memory).';
COMMENT ON COLUMN latest_option_prices.days IS 'Trading days to expiry.';
COMMENT ON COLUMN latest_option_prices.years IS 'The same in years, by the symbol''s trading days a year.';
COMMENT ON COLUMN latest_option_prices.moneyness IS 'Strike over forward; 1 is at the money.';
COMMENT ON COLUMN latest_option_prices.strike IS 'Strike price, in the currency of the source.';
COMMENT ON COLUMN latest_option_prices.forward IS 'Forward price of the underlying, in the currency of the source.';
COMMENT ON COLUMN latest_option_prices.rate IS 'Interest rate to expiry, continuous, decimal a year.';
COMMENT ON COLUMN latest_option_prices.call_price IS 'Price of the call, in the currency of the source.';
COMMENT ON COLUMN latest_option_prices.put_price IS 'Price of the put, in the currency of the source.';
COMMENT ON COLUMN latest_option_prices.std_error IS 'Standard error of the simulation in either price, in the currency of the source.';
COMMENT ON COLUMN latest_option_prices.volatility IS 'Implied volatility of either price, annualised, decimal (0.2 is 20%); NULL if too few paths cross the strike.';
COMMENT ON COLUMN latest_option_prices.volatility_std_error IS 'Its standard error, annualised, decimal.';
COMMENT ON COLUMN latest_option_prices.market_volatility IS 'The chain''s at the same years and moneyness, annualised, decimal (0.2 is 20%); NULL without a chain, or beyond its strikes or expiries.';
COMMENT ON COLUMN latest_option_prices.run_id IS 'The run that computed it.';
