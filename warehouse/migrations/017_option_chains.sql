CREATE TABLE option_quotes (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    root VARCHAR NOT NULL,
    expiration_date DATE NOT NULL,
    strike DOUBLE NOT NULL,
    kind VARCHAR NOT NULL,
    bid DOUBLE,
    ask DOUBLE,
    volume DOUBLE,
    open_interest DOUBLE,
    underlying_price DOUBLE,
    quote_time TIME,
    settlement VARCHAR,
    exercise VARCHAR,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE option_quotes IS 'Option quotes as received, the last of each day: one row per symbol, date, root, expiration date, strike and kind. dropped_option_quotes lists those that no result uses.';
COMMENT ON COLUMN option_quotes.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_quotes.date IS 'Date of the quotes.';
COMMENT ON COLUMN option_quotes.root IS 'The class of options, as SPX or SPXW; the symbol where the source names none.';
COMMENT ON COLUMN option_quotes.expiration_date IS 'Expiration date, as the source gives it.';
COMMENT ON COLUMN option_quotes.strike IS 'Strike price, in the currency of the source.';
COMMENT ON COLUMN option_quotes.kind IS 'call or put.';
COMMENT ON COLUMN option_quotes.bid IS 'Bid, in the currency of the source; the one price of a source without bids and asks.';
COMMENT ON COLUMN option_quotes.ask IS 'Ask, in the currency of the source; the one price of a source without bids and asks.';
COMMENT ON COLUMN option_quotes.volume IS 'Contracts traded on the day.';
COMMENT ON COLUMN option_quotes.open_interest IS 'Contracts outstanding.';
COMMENT ON COLUMN option_quotes.underlying_price IS 'Price of the underlying beside the quote, in the currency of the source.';
COMMENT ON COLUMN option_quotes.quote_time IS 'Time of day on the market''s clock; NULL if the source gives none, which is taken as the close.';
COMMENT ON COLUMN option_quotes.settlement IS 'am (at the open) or pm (at the close); NULL if the source does not say.';
COMMENT ON COLUMN option_quotes.exercise IS 'american or european; NULL if the source does not say.';
COMMENT ON COLUMN option_quotes.run_id IS 'The run that stored these values.';

CREATE TABLE dropped_option_quotes (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    root VARCHAR NOT NULL,
    expiration_date DATE NOT NULL,
    strike DOUBLE NOT NULL,
    kind VARCHAR NOT NULL,
    bid DOUBLE,
    ask DOUBLE,
    reason VARCHAR NOT NULL
);
COMMENT ON TABLE dropped_option_quotes IS 'The rows of option_quotes that no result uses.';
COMMENT ON COLUMN dropped_option_quotes.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN dropped_option_quotes.date IS 'Date of the quotes.';
COMMENT ON COLUMN dropped_option_quotes.root IS 'The class of options, as SPX or SPXW; the symbol where the source names none.';
COMMENT ON COLUMN dropped_option_quotes.expiration_date IS 'Expiration date, as the source gives it.';
COMMENT ON COLUMN dropped_option_quotes.strike IS 'Strike price, in the currency of the source.';
COMMENT ON COLUMN dropped_option_quotes.kind IS 'call or put.';
COMMENT ON COLUMN dropped_option_quotes.bid IS 'Bid, in the currency of the source; the one price of a source without bids and asks.';
COMMENT ON COLUMN dropped_option_quotes.ask IS 'Ask, in the currency of the source; the one price of a source without bids and asks.';
COMMENT ON COLUMN dropped_option_quotes.reason IS 'expired, empty (no ask), crossed, no_bid, out_of_bounds, no_time_value (its spread holds its intrinsic value), no_forward (its expiry has none) or stale (the chain repeats the one before).';

CREATE TABLE option_expiries (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    root VARCHAR NOT NULL,
    expiration_date DATE NOT NULL,
    years DOUBLE NOT NULL,
    working_days INTEGER NOT NULL,
    settlement VARCHAR NOT NULL,
    exercise VARCHAR NOT NULL,
    forward DOUBLE NOT NULL,
    forward_source VARCHAR NOT NULL,
    rate DOUBLE NOT NULL,
    rate_source VARCHAR NOT NULL,
    strikes INTEGER NOT NULL,
    at_the_money DOUBLE,
    model_free DOUBLE,
    note VARCHAR
);
COMMENT ON TABLE option_expiries IS 'One row per symbol, date, root and expiration date that has a forward.';
COMMENT ON COLUMN option_expiries.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_expiries.date IS 'Date of the quotes.';
COMMENT ON COLUMN option_expiries.root IS 'The class of options, as SPX or SPXW; the symbol where the source names none.';
COMMENT ON COLUMN option_expiries.expiration_date IS 'Expiration date, as the source gives it.';
COMMENT ON COLUMN option_expiries.years IS 'Time from the quotes to settlement, in years of 365 days.';
COMMENT ON COLUMN option_expiries.working_days IS 'Trading days that close after date and by settlement.';
COMMENT ON COLUMN option_expiries.settlement IS 'am (at the open) or pm (at the close).';
COMMENT ON COLUMN option_expiries.exercise IS 'american or european: as configured or stated, else as put-call parity shows.';
COMMENT ON COLUMN option_expiries.forward IS 'Forward price of the underlying, in the currency of the source.';
COMMENT ON COLUMN option_expiries.forward_source IS 'parity, or spot: the underlying''s price with the configured rate and dividend yield.';
COMMENT ON COLUMN option_expiries.rate IS 'Interest rate to expiry, continuous, decimal a year.';
COMMENT ON COLUMN option_expiries.rate_source IS 'settings; parity; other_expiries (their parity); carry (forward over spot, as if without dividends); or none (taken as zero).';
COMMENT ON COLUMN option_expiries.strikes IS 'Number of its rows in option_smiles.';
COMMENT ON COLUMN option_expiries.at_the_money IS 'Implied volatility at the forward, annualised, decimal (0.2 is 20%); NULL if no strike is near.';
COMMENT ON COLUMN option_expiries.model_free IS 'Volatility by the VIX formula for this expiry alone, annualised, decimal (0.2 is 20%); NULL if the strikes are too thin.';
COMMENT ON COLUMN option_expiries.note IS 'Why model_free is NULL, or was corrected.';

CREATE TABLE option_smiles (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    root VARCHAR NOT NULL,
    expiration_date DATE NOT NULL,
    years DOUBLE NOT NULL,
    strike DOUBLE NOT NULL,
    kind VARCHAR NOT NULL,
    price DOUBLE NOT NULL,
    volatility DOUBLE NOT NULL,
    call_volatility DOUBLE,
    put_volatility DOUBLE
);
COMMENT ON TABLE option_smiles IS 'Implied volatility by strike and expiry: one row per symbol, date, root, expiration date and strike.';
COMMENT ON COLUMN option_smiles.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_smiles.date IS 'Date of the quotes.';
COMMENT ON COLUMN option_smiles.root IS 'The class of options, as SPX or SPXW; the symbol where the source names none.';
COMMENT ON COLUMN option_smiles.expiration_date IS 'Expiration date, as the source gives it.';
COMMENT ON COLUMN option_smiles.years IS 'Time from the quotes to settlement, in years of 365 days.';
COMMENT ON COLUMN option_smiles.strike IS 'Strike price, in the currency of the source.';
COMMENT ON COLUMN option_smiles.kind IS 'call or put: the one out of the money, or the only one listed.';
COMMENT ON COLUMN option_smiles.price IS 'Its mid price, less any premium for early exercise, in the currency of the source.';
COMMENT ON COLUMN option_smiles.volatility IS 'Black''s implied volatility of that price, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_smiles.call_volatility IS 'That of the call, annualised, decimal (0.2 is 20%); NULL if it was dropped.';
COMMENT ON COLUMN option_smiles.put_volatility IS 'That of the put, annualised, decimal (0.2 is 20%); NULL if it was dropped.';

CREATE TABLE option_chains (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    is_trading_day BOOLEAN NOT NULL,
    underlying_price DOUBLE,
    expiration_date DATE,
    at_the_money DOUBLE,
    vega_weighted DOUBLE,
    least_squares DOUBLE,
    vix DOUBLE,
    vxo DOUBLE,
    vxo_trading_day DOUBLE,
    note VARCHAR,
    quotes INTEGER NOT NULL,
    dropped_quotes INTEGER NOT NULL
);
COMMENT ON TABLE option_chains IS 'What each day''s chain gives, one row per symbol and date. What it cannot support is NULL, and note says why.';
COMMENT ON COLUMN option_chains.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_chains.date IS 'Date of the quotes.';
COMMENT ON COLUMN option_chains.is_trading_day IS 'False on a weekend or holiday: the quotes are taken as those of the last close, and feed no series.';
COMMENT ON COLUMN option_chains.underlying_price IS 'Median price of the underlying beside the quotes, in the currency of the source.';
COMMENT ON COLUMN option_chains.expiration_date IS 'The nearest expiry with 15 working days left, which the next three columns are of.';
COMMENT ON COLUMN option_chains.at_the_money IS 'Implied volatility at its forward, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_chains.vega_weighted IS 'Mean of its smile, weighted by vega, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_chains.least_squares IS 'The one volatility that best fits the prices of its smile, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_chains.vix IS 'Index by the VIX method, over 30 calendar days, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_chains.vxo IS 'Index by the VXO method, at the money over 28 calendar days, without its trading-day conversion, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_chains.vxo_trading_day IS 'The same with the conversion, as VXO was published: decimal, and about 1.2 times a volatility.';
COMMENT ON COLUMN option_chains.note IS 'What is missing or approximate, and why.';
COMMENT ON COLUMN option_chains.quotes IS 'Number of quotes received.';
COMMENT ON COLUMN option_chains.dropped_quotes IS 'Number of them that no result uses; dropped_option_counts has the reasons.';

CREATE VIEW dropped_option_counts AS
SELECT symbol, date, reason, count(*) AS quotes FROM dropped_option_quotes GROUP BY ALL;
COMMENT ON VIEW dropped_option_counts IS 'Dropped option quotes, counted by symbol, date and reason.';
COMMENT ON COLUMN dropped_option_counts.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN dropped_option_counts.date IS 'Date of the quotes.';
COMMENT ON COLUMN dropped_option_counts.reason IS 'As in dropped_option_quotes.';
COMMENT ON COLUMN dropped_option_counts.quotes IS 'Number of quotes.';

CREATE TABLE option_chains_due (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL
);
COMMENT ON TABLE option_chains_due IS 'Internal: the chains whose quotes or settings have changed since they were computed.';
COMMENT ON COLUMN option_chains_due.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_chains_due.date IS 'Date of the quotes.';

CREATE TABLE option_series (
    symbol VARCHAR NOT NULL,
    composite VARCHAR,
    feeds_implied BOOLEAN NOT NULL,
    computed_with VARCHAR NOT NULL
);
COMMENT ON TABLE option_series IS 'One row per symbol with option chains: which of their composites stands for it.';
COMMENT ON COLUMN option_series.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_series.composite IS 'The column of option_chains, the same on all dates.';
COMMENT ON COLUMN option_series.feeds_implied IS 'True if the symbol''s rows in implied_volatility are this composite; false if they were ingested, or there are none.';
COMMENT ON COLUMN option_series.computed_with IS 'Internal: the settings and calendar behind its results, as JSON. Others compute them anew.';

CREATE VIEW variance_risk_premium AS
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
    SELECT symbol, model, origin_date, horizon, variance, true AS is_live
    FROM forecasts WHERE target = 'close_to_close'
    UNION ALL
    SELECT symbol, model, origin_date, horizon, variance, false
    FROM backtest_forecasts JOIN backtests USING (backtest_id, symbol)
    WHERE target = 'close_to_close' AND is_latest AND frequency = 'daily'
      AND coalesce(origin_date < due_from, true)
), around AS (
    SELECT s.symbol, date, implied_source, model, is_live, span,
           max(horizon) FILTER (horizon <= span) AS below, min(horizon) FILTER (horizon > span) AS above,
           arg_max(variance, horizon) FILTER (horizon <= span) AS at_below,
           arg_min(variance, horizon) FILTER (horizon > span) AS at_above
    FROM spanned AS s JOIN made AS m ON m.symbol = s.symbol AND origin_date = date
    GROUP BY ALL
), matched AS (
    -- A horizon within a tenth of the span, else linear in total variance between the two around it.
    SELECT symbol, date, implied_source, model,
           CASE WHEN span - below <= least(span / 10, coalesce(above - span, span)) THEN below
                WHEN above - span <= span / 10 THEN above ELSE span END AS days_ahead,
           CASE days_ahead WHEN below THEN at_below WHEN above THEN at_above
                ELSE ((above - span) * below * at_below + (span - below) * above * at_above)
                     / ((above - below) * span) END AS variance
    FROM around WHERE variance IS NOT NULL
    QUALIFY row_number() OVER (PARTITION BY symbol, date, implied_source, model ORDER BY is_live DESC) = 1
), paired AS (
    SELECT spanned.*, model, variance * days_per_year AS forecast, coalesce(days_ahead, span) AS horizon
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
       volatility ** 2 - forecast AS expected_premium, volatility ** 2 - realized AS realized_premium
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
