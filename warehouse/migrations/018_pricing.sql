CREATE TABLE option_valuations (
    symbol VARCHAR NOT NULL,
    valuation_date DATE NOT NULL,
    model VARCHAR NOT NULL,
    params JSON NOT NULL,
    observations INTEGER NOT NULL,
    next_day_volatility DOUBLE NOT NULL,
    spot DOUBLE NOT NULL,
    spot_source VARCHAR NOT NULL,
    forward_source VARCHAR NOT NULL,
    rate_source VARCHAR NOT NULL,
    chain_date DATE,
    settings JSON NOT NULL,
    data_hash VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE option_valuations IS 'What stands behind option_prices: one row per symbol, valuation date and model.';
COMMENT ON COLUMN option_valuations.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_valuations.valuation_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN option_valuations.model IS 'fiegarch (long memory), or egarch, garch or gjr (short memory).';
COMMENT ON COLUMN option_valuations.params IS 'Its parameters, for decimal returns.';
COMMENT ON COLUMN option_valuations.observations IS 'Returns that it was fitted to.';
COMMENT ON COLUMN option_valuations.next_day_volatility IS 'Its volatility for the next trading day, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN option_valuations.spot IS 'Price of the underlying, in the currency of the source.';
COMMENT ON COLUMN option_valuations.spot_source IS 'close, adj_close, last_bar, or nominal (100, as the symbol has returns but no price).';
COMMENT ON COLUMN option_valuations.forward_source IS 'chain; chain_carry (the spot, grown as the forwards of an earlier chain grow); settings (their dividend yield); or none (no dividends).';
COMMENT ON COLUMN option_valuations.rate_source IS 'chain, settings, or none (zero).';
COMMENT ON COLUMN option_valuations.chain_date IS 'Date of the option chain used, up to 7 days before valuation_date; NULL without one.';
COMMENT ON COLUMN option_valuations.settings IS 'The pricing settings, rate and dividend yield that it was made with.';
COMMENT ON COLUMN option_valuations.data_hash IS 'Digest of the data used. When they are revised, the valuation is made again.';
COMMENT ON COLUMN option_valuations.run_id IS 'The run that made it.';

CREATE TABLE option_prices (
    symbol VARCHAR NOT NULL,
    valuation_date DATE NOT NULL,
    model VARCHAR NOT NULL,
    days INTEGER NOT NULL,
    years DOUBLE NOT NULL,
    moneyness DOUBLE NOT NULL,
    strike DOUBLE NOT NULL,
    forward DOUBLE NOT NULL,
    rate DOUBLE NOT NULL,
    call_price DOUBLE NOT NULL,
    put_price DOUBLE NOT NULL,
    std_error DOUBLE NOT NULL,
    volatility DOUBLE,
    volatility_std_error DOUBLE,
    market_volatility DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE option_prices IS 'Simulated prices of European options: one row per symbol, valuation date, model, days and moneyness.';
COMMENT ON COLUMN option_prices.symbol IS 'The underlying instrument.';
COMMENT ON COLUMN option_prices.valuation_date IS 'Last trading date whose data was used.';
COMMENT ON COLUMN option_prices.model IS 'fiegarch (long memory), or egarch, garch or gjr (short memory).';
COMMENT ON COLUMN option_prices.days IS 'Trading days to expiry.';
COMMENT ON COLUMN option_prices.years IS 'The same in years, by the symbol''s trading days a year.';
COMMENT ON COLUMN option_prices.moneyness IS 'Strike over forward; 1 is at the money.';
COMMENT ON COLUMN option_prices.strike IS 'Strike price, in the currency of the source.';
COMMENT ON COLUMN option_prices.forward IS 'Forward price of the underlying, in the currency of the source.';
COMMENT ON COLUMN option_prices.rate IS 'Interest rate to expiry, continuous, decimal a year.';
COMMENT ON COLUMN option_prices.call_price IS 'Price of the call, in the currency of the source.';
COMMENT ON COLUMN option_prices.put_price IS 'Price of the put, in the currency of the source.';
COMMENT ON COLUMN option_prices.std_error IS 'Standard error of the simulation in either price, in the currency of the source.';
COMMENT ON COLUMN option_prices.volatility IS 'Implied volatility of either price, annualised, decimal (0.2 is 20%); NULL if too few paths cross the strike.';
COMMENT ON COLUMN option_prices.volatility_std_error IS 'Its standard error, annualised, decimal.';
COMMENT ON COLUMN option_prices.market_volatility IS 'The chain''s at the same years and moneyness, annualised, decimal (0.2 is 20%); NULL without a chain, or beyond its strikes or expiries.';
COMMENT ON COLUMN option_prices.run_id IS 'The run that computed it.';

CREATE VIEW latest_option_prices AS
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
