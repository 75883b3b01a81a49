import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.measure.sessions import measure_sessions
from tasks.data.readers.ticks import ticks_to_bars

TAQ_NAMES = {"ex": "exchange", "cond": "condition", "corr": "correction", "ofr": "ask"}


def simulated_trades():
    """A trade every ten seconds from bell to bell."""
    ts = pd.date_range("2024-06-03 13:30", "2024-06-03 20:00", freq="10s", tz="UTC")
    price = 100 * np.exp(np.random.default_rng(0).normal(0, 2e-4, len(ts)).cumsum())
    return pd.DataFrame(
        {"ts": ts, "price": price, "size": 100.0, "exchange": "N", "condition": "@", "correction": 0}
    )


def simulated_quotes():
    trades = simulated_trades()
    return trades[["ts", "exchange"]].assign(bid=trades.price - 0.01, ask=trades.price + 0.01)


def with_ticks(ticks, *changes):
    """Each change makes one more tick, a second after another of the given ones."""
    extra = [
        {**ticks.iloc[100 * (n + 1)], "ts": ticks.ts[100 * (n + 1)] + pd.Timedelta("1s"), **change}
        for n, change in enumerate(changes)
    ]
    return pd.concat([ticks, pd.DataFrame(extra)], ignore_index=True).sample(frac=1, random_state=0)


def counts(cleaned):
    return {rule[-3:-1]: number for rule, number in cleaned.dropped.items()}


def five_minute_rv(prices):
    """From one day's ticks, by plain previous-tick sampling."""
    grid = pd.date_range(prices.index[0].floor("5min"), periods=79, freq="5min")[1:]
    return (np.diff(np.log([prices.iloc[0], *prices.asof(grid)])) ** 2).sum()


def test_each_trade_rule_removes_its_own_fault_and_nothing_else():
    trades = simulated_trades()
    faults = [{"ts": trades.ts[0] - pd.Timedelta("1ms")}, {"price": 0.0}, {"exchange": "D", "size": 1e9}]
    faults += [{"correction": 8}, {"condition": "Z"}, {"price": 110.0}]
    cleaned = ticks_to_bars(with_ticks(trades, *faults), "XNYS")
    assert counts(cleaned) == dict.fromkeys(["P1", "P2", "P3", "T1", "T2", "Q4"], 1)
    assert cleaned.bars.close.to_dict() == trades.price.to_dict()
    (rv,) = measure_sessions(cleaned.bars, "XNYS").rv
    assert rv == pytest.approx(five_minute_rv(trades.set_index("ts").price))


def test_simultaneous_trades_give_their_median_and_their_total_size():
    trades = simulated_trades()
    twins = [{"ts": trades.ts[7], "price": trades.price[7] + more} for more in (0.01, 0.05)]
    bar = ticks_to_bars(with_ticks(trades, *twins), "XNYS").bars.iloc[7]
    assert (bar.high, bar.low, bar.volume) == (trades.price[7] + 0.01, trades.price[7] + 0.01, 300)


def test_trades_are_held_against_their_quotes():
    trades = simulated_trades().join(simulated_quotes()[["bid", "ask"]])
    trades.loc[[50, 60, 70], "price"] += [0.03, 0.04, -0.04]
    assert counts(ticks_to_bars(trades, "XNYS")) == {"T4": 2}


def test_each_quote_rule_removes_its_own_fault_and_bars_are_midpoints():
    quotes = simulated_quotes()
    faults = [
        {"ts": quotes.ts[100]},
        {"bid": 0.0},
        {"bid": 150.0},
        {"ask": 150.0},
        {"bid": 110.0, "ask": 110.02},
    ]
    cleaned = ticks_to_bars(with_ticks(quotes, *faults), "XNYS")
    assert counts(cleaned) == dict.fromkeys(["Q1", "P2", "Q2", "Q3", "Q4"], 1)
    assert cleaned.bars.close.to_numpy() == pytest.approx(simulated_trades().price)


def test_codes_of_another_vendor_do_not_empty_the_day():
    cleaned = ticks_to_bars(simulated_trades().assign(condition="regular"), "XNYS")
    assert not cleaned.dropped
    assert cleaned.notes == ["the condition codes are not those of TAQ, and were ignored"]


def test_the_lunch_break_is_outside_the_hours_and_its_bells_are_not():
    cleaned = ticks_to_bars(simulated_trades(), "13:30-15:00,16:00-20:00 UTC")
    assert counts(cleaned) == {"P1": 359}
    assert cleaned.bars.ts.iloc[540:542].dt.strftime("%X").tolist() == ["15:00:00", "16:00:01"]


def test_an_exchange_can_be_chosen():
    trades = with_ticks(simulated_trades(), {"exchange": "P"})
    assert len(ticks_to_bars(trades, "XNYS", "P").bars) == 1
    with pytest.raises(InputError, match="the file names N, P"):
        ticks_to_bars(trades, "XNYS", "Q")


@pytest.mark.published
def test_raw_ticks_agree_with_those_cleaned_independently(data):
    def cleaned(name):
        return ticks_to_bars(pd.read_parquet(data / "ticks" / name).rename(columns=TAQ_NAMES), "XNYS")

    clean = pd.read_parquet(data / "ticks" / "xxx_trades_clean.parquet").set_index("ts").price
    expected = clean.groupby(clean.index.date).agg(five_minute_rv).to_numpy()
    trades, quotes = cleaned("xxx_trades_raw.parquet"), cleaned("xxx_quotes_raw.parquet")
    assert 77_263 - trades.dropped.total() == len(clean)
    assert measure_sessions(trades.bars, "XNYS").rv.to_numpy() == pytest.approx(expected, rel=1e-9)
    assert measure_sessions(quotes.bars, "XNYS").rv.to_numpy() == pytest.approx(expected, rel=0.1)
