CREATE TABLE implied_series (
    symbol VARCHAR NOT NULL,
    implied_symbol VARCHAR NOT NULL
);
COMMENT ON TABLE implied_series IS 'The symbols whose models take implied volatility from another, as volcast.toml said in the last run. One row per symbol.';
COMMENT ON COLUMN implied_series.symbol IS 'The instrument.';
COMMENT ON COLUMN implied_series.implied_symbol IS 'Its series in implied_volatility: VIX for the S&P 500, say.';
