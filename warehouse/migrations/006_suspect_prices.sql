CREATE TABLE suspect_prices (
    suspect_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    date DATE NOT NULL,
    ts TIMESTAMPTZ,
    treatment VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    decision VARCHAR,
    split_factor DOUBLE,
    open DOUBLE,
    high DOUBLE,
    low DOUBLE,
    close DOUBLE,
    adj_close DOUBLE,
    volume DOUBLE,
    bar_seconds INTEGER,
    volatility DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE suspect_prices IS 'Every daily price, bar and implied volatility that a check doubts, with what is done about it.';
COMMENT ON COLUMN suspect_prices.suspect_id IS 'Digest of the row, by which it is released or rejected.';
COMMENT ON COLUMN suspect_prices.symbol IS 'The instrument.';
COMMENT ON COLUMN suspect_prices.table_name IS 'daily_prices, intraday_prices or implied_volatility.';
COMMENT ON COLUMN suspect_prices.date IS 'Trading date; for a bar, its date in the zone of its market.';
COMMENT ON COLUMN suspect_prices.ts IS 'Instant at which the bar ends; NULL for a daily row.';
COMMENT ON COLUMN suspect_prices.treatment IS 'Unless a decision overrules it. refused (impossible in itself) and withheld (contradicted by its neighbours): the row is not in its table. split: it is, and its return is corrected. no_return: it is, and has no return. flagged: it is used as it is.';
COMMENT ON COLUMN suspect_prices.reason IS 'What is wrong with the row, in words.';
COMMENT ON COLUMN suspect_prices.decision IS 'released (used as it is) or rejected (the fault is confirmed); NULL if the user has not decided.';
COMMENT ON COLUMN suspect_prices.split_factor IS 'New price over old, if the move into this row is taken for a split: 0.5 for two-for-one.';
COMMENT ON COLUMN suspect_prices.open IS 'Opening price, in the currency of the source.';
COMMENT ON COLUMN suspect_prices.high IS 'Highest price, in the currency of the source.';
COMMENT ON COLUMN suspect_prices.low IS 'Lowest price, in the currency of the source.';
COMMENT ON COLUMN suspect_prices.close IS 'Closing price, in the currency of the source.';
COMMENT ON COLUMN suspect_prices.adj_close IS 'Adjusted close, in the currency of the source.';
COMMENT ON COLUMN suspect_prices.volume IS 'Volume, in the unit of the source.';
COMMENT ON COLUMN suspect_prices.bar_seconds IS 'Length of the bar, in seconds.';
COMMENT ON COLUMN suspect_prices.volatility IS 'Implied volatility, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN suspect_prices.run_id IS 'The run that read these values.';

CREATE TABLE price_decisions (
    suspect_id VARCHAR NOT NULL,
    symbol VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    date DATE NOT NULL,
    ts TIMESTAMPTZ,
    reason VARCHAR NOT NULL,
    decision VARCHAR NOT NULL,
    withholds BOOLEAN NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE price_decisions IS 'The last decision of the user on each suspect row. It also holds for new values of that day or bar that show the same fault.';
COMMENT ON COLUMN price_decisions.suspect_id IS 'The row of suspect_prices that was decided on.';
COMMENT ON COLUMN price_decisions.symbol IS 'The instrument.';
COMMENT ON COLUMN price_decisions.table_name IS 'daily_prices, intraday_prices or implied_volatility.';
COMMENT ON COLUMN price_decisions.date IS 'Trading date; for a bar, its date in the zone of its market.';
COMMENT ON COLUMN price_decisions.ts IS 'Instant at which the bar ends; NULL for a daily row.';
COMMENT ON COLUMN price_decisions.reason IS 'The finding that was decided on.';
COMMENT ON COLUMN price_decisions.decision IS 'released or rejected.';
COMMENT ON COLUMN price_decisions.withholds IS 'True if these values stay out of their table whatever the checks find later.';
COMMENT ON COLUMN price_decisions.run_id IS 'The run that recorded the decision.';

ALTER TABLE quarantine ADD COLUMN suspect_id VARCHAR;
COMMENT ON COLUMN quarantine.suspect_id IS 'The row of suspect_prices, for a price that can be released or rejected.';
COMMENT ON TABLE quarantine IS 'Rows that no result uses, and splits, whose false return none uses. A row seen again is not listed again.';
COMMENT ON COLUMN quarantine.reason IS 'Why the row is set aside.';
COMMENT ON COLUMN runs.flow IS 'ingest, daily, monthly, backtest or review.';

-- The default makes what is stored already due.
ALTER TABLE symbols ADD COLUMN screening_due_from DATE DEFAULT DATE '1700-01-01';
COMMENT ON COLUMN symbols.screening_due_from IS 'Internal: first date with new prices that have not been held against their neighbours yet.';
