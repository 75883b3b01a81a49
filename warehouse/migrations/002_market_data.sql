-- No table has a primary key: an index makes loads six times slower and files nine times larger.
-- The one writer keeps the keys named in the comments unique.

CREATE TABLE symbols (
    symbol VARCHAR NOT NULL,
    calendar VARCHAR,
    timezone VARCHAR,
    bar_stamp VARCHAR,
    days_per_year INTEGER NOT NULL,
    description VARCHAR,
    measures_due_from DATE,
    forecasts_due_from DATE
);
COMMENT ON TABLE symbols IS 'One row per instrument.';
COMMENT ON COLUMN symbols.symbol IS 'Name of the instrument.';
COMMENT ON COLUMN symbols.calendar IS 'Trading calendar (XNYS, FX, 24/7, ...); NULL if neither given nor needed.';
COMMENT ON COLUMN symbols.timezone IS 'Zone in which its files are read if their stamps state none.';
COMMENT ON COLUMN symbols.bar_stamp IS 'start or end: what the stamps of its files mark if they do not show it.';
COMMENT ON COLUMN symbols.days_per_year IS 'Trading days a year, by which volatility is annualised.';
COMMENT ON COLUMN symbols.description IS 'Free text; simulated data say so here.';
COMMENT ON COLUMN symbols.measures_due_from IS 'Internal: first date with new prices that are not measured yet.';
COMMENT ON COLUMN symbols.forecasts_due_from IS 'Internal: first date with new data that fits and forecasts have not seen yet.';

CREATE TABLE source_files (
    run_id VARCHAR NOT NULL,
    path VARCHAR NOT NULL,
    fingerprint VARCHAR NOT NULL,
    detected VARCHAR NOT NULL
);
COMMENT ON TABLE source_files IS 'The files ingested, one row per path, as last read.';
COMMENT ON COLUMN source_files.run_id IS 'The run that read this content.';
COMMENT ON COLUMN source_files.path IS 'Absolute path of the file.';
COMMENT ON COLUMN source_files.fingerprint IS 'SHA-256 of its bytes and of the options it was read with.';
COMMENT ON COLUMN source_files.detected IS 'How it was read: columns, units, time zone.';

CREATE TABLE daily_prices (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    open DOUBLE,
    high DOUBLE,
    low DOUBLE,
    close DOUBLE,
    adj_close DOUBLE,
    volume DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE daily_prices IS 'One row per symbol and date. What the source lacks is NULL.';
COMMENT ON COLUMN daily_prices.symbol IS 'The instrument.';
COMMENT ON COLUMN daily_prices.date IS 'Trading date.';
COMMENT ON COLUMN daily_prices.open IS 'Opening price, in the currency of the source.';
COMMENT ON COLUMN daily_prices.high IS 'Highest price, in the currency of the source.';
COMMENT ON COLUMN daily_prices.low IS 'Lowest price, in the currency of the source.';
COMMENT ON COLUMN daily_prices.close IS 'Closing price, in the currency of the source.';
COMMENT ON COLUMN daily_prices.adj_close IS 'Close adjusted for splits and dividends, in the currency of the source.';
COMMENT ON COLUMN daily_prices.volume IS 'Volume, in the unit of the source.';
COMMENT ON COLUMN daily_prices.run_id IS 'The run that stored these values.';

CREATE TABLE intraday_prices (
    symbol VARCHAR NOT NULL,
    ts TIMESTAMPTZ NOT NULL,
    open DOUBLE,
    high DOUBLE,
    low DOUBLE,
    close DOUBLE NOT NULL,
    volume DOUBLE,
    bar_seconds INTEGER NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE intraday_prices IS 'One row per symbol and bar, extended hours included.';
COMMENT ON COLUMN intraday_prices.symbol IS 'The instrument.';
COMMENT ON COLUMN intraday_prices.ts IS 'Instant at which the bar ends.';
COMMENT ON COLUMN intraday_prices.open IS 'First price of the bar, in the currency of the source.';
COMMENT ON COLUMN intraday_prices.high IS 'Highest price of the bar, in the currency of the source.';
COMMENT ON COLUMN intraday_prices.low IS 'Lowest price of the bar, in the currency of the source.';
COMMENT ON COLUMN intraday_prices.close IS 'Last price of the bar, in the currency of the source.';
COMMENT ON COLUMN intraday_prices.volume IS 'Volume, in the unit of the source.';
COMMENT ON COLUMN intraday_prices.bar_seconds IS 'Length of the bar, in seconds.';
COMMENT ON COLUMN intraday_prices.run_id IS 'The run that stored these values.';

CREATE TABLE implied_volatility (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    volatility DOUBLE NOT NULL,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE implied_volatility IS 'One row per symbol and date.';
COMMENT ON COLUMN implied_volatility.symbol IS 'The index, or the instrument it belongs to.';
COMMENT ON COLUMN implied_volatility.date IS 'Trading date.';
COMMENT ON COLUMN implied_volatility.volatility IS 'Implied volatility at the close, annualised, decimal (0.2 is 20%).';
COMMENT ON COLUMN implied_volatility.run_id IS 'The run that stored this value.';

CREATE TABLE supplied_measures (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    rv DOUBLE NOT NULL,
    bv DOUBLE,
    run_id VARCHAR NOT NULL
);
COMMENT ON TABLE supplied_measures IS 'Realized measures computed elsewhere, one row per symbol and date.';
COMMENT ON COLUMN supplied_measures.symbol IS 'The instrument.';
COMMENT ON COLUMN supplied_measures.date IS 'Trading date.';
COMMENT ON COLUMN supplied_measures.rv IS 'Realized variance of the day, decimal squared.';
COMMENT ON COLUMN supplied_measures.bv IS 'Bipower variation of the day, decimal squared.';
COMMENT ON COLUMN supplied_measures.run_id IS 'The run that stored these values.';

CREATE TABLE daily_measures (
    symbol VARCHAR NOT NULL,
    date DATE NOT NULL,
    log_return DOUBLE,
    overnight_return DOUBLE,
    rv DOUBLE,
    bv DOUBLE,
    jump DOUBLE,
    parkinson DOUBLE,
    garman_klass DOUBLE,
    rv_status VARCHAR,
    bar_coverage DOUBLE,
    grid_minutes DOUBLE,
    flag VARCHAR
);
COMMENT ON TABLE daily_measures IS 'Returns and variance measures, one row per symbol and date. What cannot be measured is NULL.';
COMMENT ON COLUMN daily_measures.symbol IS 'The instrument.';
COMMENT ON COLUMN daily_measures.date IS 'Trading date.';
COMMENT ON COLUMN daily_measures.log_return IS 'Log return since the last close, decimal; from adjusted closes where there are any.';
COMMENT ON COLUMN daily_measures.overnight_return IS 'The part of log_return that came before the open, decimal.';
COMMENT ON COLUMN daily_measures.rv IS 'Realized variance over trading hours, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.bv IS 'Bipower variation over trading hours, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.jump IS 'max(rv - bv, 0), per day, decimal squared.';
COMMENT ON COLUMN daily_measures.parkinson IS 'Parkinson variance from high and low, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.garman_klass IS 'Garman-Klass variance from open, high, low and close, per day, decimal squared.';
COMMENT ON COLUMN daily_measures.rv_status IS 'measured (from bars), supplied (from a file), too_few_bars or rejected (rv is NULL in these two); NULL without intraday data.';
COMMENT ON COLUMN daily_measures.bar_coverage IS 'Share of the grid intervals that hold a new price, 0 to 1.';
COMMENT ON COLUMN daily_measures.grid_minutes IS 'Spacing of the grid in minutes: 5, or the bar length if that is longer.';
COMMENT ON COLUMN daily_measures.flag IS 'What the checks found on this day; NULL if nothing.';
