"""One table in the layouts of many vendors gives the same rows."""

import json

import numpy as np
import pandas as pd
import pytest

from tasks.core.problems import InputError
from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import preview_file
from tests.market_data import DATA, real_case_of
from tests.tasks.data.readers.files import (
    BARS,
    DAYS,
    OHLC,
    OTHER_DAYS,
    assert_same,
    continental,
    lines,
    shown,
)

OHLCV, NEWEST_FIRST = [*OHLC, "volume"], DAYS[::-1]
STARTS = BARS.assign(ts=BARS.ts - pd.Timedelta("5min"))
IN_NEW_YORK = STARTS.assign(ts=STARTS.ts.dt.tz_convert("America/New_York"))
FRENCH_MONTHS = {2: "févr.", 3: "mars", 4: "avr."}


def epoch(unit, rows=DAYS):
    return rows["date" if "date" in rows else "ts"].dt.as_unit(unit).astype("int64")


def json_list(template, rows=DAYS, **more):
    return "[" + lines(template + ",", rows, **more).rstrip(",\n") + "]"


def filled(document, *lists):
    return document % lists


DAILY = {
    "Bloomberg": (
        "Security,ABC US Equity\nStart Date,2/19/2024\nEnd Date,4/12/2024\nPeriod,D\n,\n"
        "Date,PX_LAST,PX_VOLUME\n" + lines("{d:%m/%d/%Y},{c},{v}", NEWEST_FIRST),
        ["close", "volume"],
    ),
    "Refinitiv": (
        "ABC.O Price History\n\nVAP: Total\nPrice,Volume,%Volume\n1200 - 1300,5000,50%\n\n"
        "Exchange Date,Close,Net,%Chg,Open,Low,High,Volume\n"
        + lines('{d:%d-%b-%Y},"{c:,.2f}",+1.00,+0.10%,"{o:,.2f}","{l:,.2f}","{h:,.2f}","{v:,}"'),
        OHLCV,
    ),
    "MetaTrader 5": (
        "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\t<SPREAD>\n"
        + lines("{d:%Y.%m.%d}\t{o}\t{h}\t{l}\t{c}\t7\t{v}\t2"),
        OHLCV,
    ),
    "NinjaTrader": (lines("{d:%Y%m%d};{o};{h};{l};{c};{v}"), OHLCV),
    "Kraken": (lines("{t},{o},{h},{l},{c},{v},17", t=epoch("s")), OHLCV),
    "Metastock": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"
        + lines("ABC,D,{d:%y%m%d},000000,{o},{h},{l},{c},{v}"),
        OHLCV,
    ),
    "EODData": (lines("ABC,{d:%d-%b-%Y},{o},{h},{l},{c},{v}"), OHLCV),
    "yfinance without its header": (lines("{d:%F},{c},{h},{l},{o},{v}", NEWEST_FIRST), OHLCV),
    "ECB": ('"DATE","TIME PERIOD","OBS.VALUE"\n' + lines('"{d:%F}","{d:%d %b %Y}","{c}"'), ["close"]),
    "boerse.de": (
        "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen\n"
        + continental(lines("{d:%d_%m_%Y};{o:,.2f};{h:,.2f};{l:,.2f};{c:,.2f};{v:,};1,000,000")),
        OHLCV,
    ),
    "Investing.com in German": (
        '"Datum","Zuletzt","Eröffn.","Hoch","Tief","Vol.","+/- %"\n'
        + continental(
            lines('"{d:%d_%m_%Y}"_"{c:,}"_"{o:,}"_"{h:,}"_"{l:,}"_"{k}K"_"0.5%"', k=DAYS.volume / 1000)
        ).replace('"."', '","'),
        OHLCV,
    ),
    "Boursorama": (
        "date\touv\thaut\tbas\tclot\tvol\tdevise\t\n"
        + lines("{d:%d/%m/%Y} 00:00\t{o}\t{h}\t{l}\t{c}\t{v}\tEUR\t"),
        OHLCV,
    ),
    "Stooq in Polish": (
        "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen\n" + lines("{d:%F},{o},{h},{l},{c},{v}"),
        OHLCV,
    ),
    "French words": (
        "Séance;Cours de clôture (€)\n"
        + lines(
            "{d.day} {m} {d.year};{x} €",
            m=DAYS.date.dt.month.map(FRENCH_MONTHS),
            x=DAYS.close.map(lambda close: f"{close:,}".replace(",", "\u202f").replace(".", ",")),
        ),
        ["close"],
    ),
    "Spanish words": ("Fecha;Último;Apertura;Máximo;Mínimo\n" + lines("{d:%d-%m-%y};{c};{o};{h};{l}"), OHLC),
    "Italian words": (
        "Data;Chiusura in EUR;Massimo;Minimo;Apertura\n" + lines("{d:%F};{c};{h};{l};{o}"),
        OHLC,
    ),
    "Swiss marks": ("Datum;Schluss\n" + lines("{d:%d.%m.%Y};CHF {c:,}").replace(",", "'"), ["close"]),
    "R": ('"ABC.Open" "ABC.High" "ABC.Low" "ABC.Close"\n' + lines('"{d:%F}" {o} {h} {l} {c}'), OHLC),
    "aligned text": ("Trade Date      Close Price\n" + lines("{d:%b %d, %Y}  {c:12}"), ["close"]),
    "Markdown": ("| Date | Close |\n|---|---|\n" + lines("| {d:%F} | {c} |"), ["close"]),
    "year first in two digits": ("date,close\n" + lines("{d:%y-%m-%d},{c}"), ["close"]),
    "two downloads joined": (
        "".join("Date,Close\n" + lines("{d:%F},{c}", half) for half in (DAYS[:20], DAYS[20:])),
        ["close"],
    ),
    "footer": (
        "Date,Close\n" + lines("{d:%F},{c}") + "\nTotal,5\nSource: a vendor, 2024, page 1\n",
        ["close"],
    ),
    "Coinbase JSON": (json_list("[{t},{l},{h},{o},{c},{v}]", NEWEST_FIRST, t=epoch("s")), OHLCV),
    "Kraken JSON": (
        filled(
            '{"error":[],"result":{"XXBTZUSD":%s,"last":1712880000}}',
            json_list(
                '[{t},"{o}","{h}","{l}","{c}","{w}","{v}",9]', t=epoch("s"), w=(DAYS.high + DAYS.low) / 2
            ),
        ),
        OHLCV,
    ),
    "Polygon JSON": (
        filled(
            '{"ticker":"ABC","adjusted":true,"results":%s}',
            json_list(
                '{{"v":{v},"vw":1,"o":{o},"c":{c},"h":{h},"l":{l},"t":{t},"n":5}}', t=epoch("ms") + 18e6
            ),
        ),
        OHLCV,
    ),
    "Tiingo JSON": (
        json_list('{{"date":"{d:%FT%T}.000Z","close":{c},"adjClose":1.5,"adjLow":1}}'),
        ["close"],
    ),
    "OANDA JSON": (
        filled(
            '{"instrument":"ABC","candles":%s}',
            json_list('{{"time":"{d:%FT%T}.000000000Z","mid":{{"o":"{o}","h":"{h}","l":"{l}","c":"{c}"}}}}'),
        ),
        OHLC,
    ),
    "FRED JSON": (
        filled(
            '{"count":40,"observations":%s}',
            json_list('{{"realtime_start":"2025-01-01","date":"{d:%F}","value":"{c}"}}'),
        ),
        ["close"],
    ),
    "CoinGecko JSON": (
        filled(
            '{"prices":%s,"total_volumes":%s}',
            *(json_list(x, t=epoch("ms")) for x in ("[{t},{c}]", "[{t},{v}]")),
        ),
        ["close"],
    ),
    "Nasdaq Data Link JSON": (
        filled('{"dataset":{"column_names":["Date","Settle"],"data":%s}}', json_list('["{d:%F}",{c}]')),
        ["close"],
    ),
    "Yahoo JSON, dated in its market's zone": (
        json.dumps(
            {
                "chart": {
                    "error": None,
                    "result": [
                        {
                            "meta": {
                                "symbol": "ABC.NZ",
                                "exchangeTimezoneName": "Pacific/Auckland",
                                "validRanges": ["1d"],
                            },
                            "timestamp": (epoch("s") - 3 * 3600).tolist(),
                            "indicators": {"quote": [DAYS[OHLCV].to_dict("list")]},
                        }
                    ],
                }
            }
        ),
        OHLCV,
    ),
    "JSON lines": (DAYS.to_json(orient="records", lines=True, date_format="iso"), OHLCV),
    "JSON columns": (json.dumps(DAYS.astype({"date": str}).to_dict("list")), OHLCV),
    **{
        f"pandas {orient} {index}": (frame.to_json(orient=orient, date_format="iso"), OHLCV)
        for orient in ("columns", "index", "split", "table")
        for index, frame in {"by date": DAYS.set_index("date"), "by number": DAYS}.items()
    },
}

INTRADAY = {
    "Dukascopy": "Gmt time,Open,High,Low,Close,Volume\n"
    + lines("{d:%d.%m.%Y %T}.000,{o},{h},{l},{c},{v}", STARTS),
    "Dukascopy, local": "Local time,Open,High,Low,Close\n"
    + lines("{d:%d.%m.%Y %T}.000 GMT{d:%z},{o},{h},{l},{c}", IN_NEW_YORK),
    "Interactive Brokers": "date,open,high,low,close\n"
    + lines("{d:%Y%m%d %T} US/Eastern,{o},{h},{l},{c}", IN_NEW_YORK),
    "zone names": "Time,Open,High,Low,Last\n"
    + lines("{d:%m/%d/%Y %I:%M %p %Z},{o},{h},{l},{c}", IN_NEW_YORK),
    "Kibot": lines("{d:%m/%d/%Y},{d:%H:%M},{o},{h},{l},{c},{v}", IN_NEW_YORK),
    "NinjaTrader": lines(
        "{e:%Y%m%d %H%M%S};{o};{h};{l};{c};{v}", BARS, e=BARS.ts.dt.tz_convert("America/New_York")
    ),
    "times as numbers": "Date,Time,Open,High,Low,Close\n"
    + lines("{d:%Y%m%d},{d.hour}{d:%M},{o},{h},{l},{c}", IN_NEW_YORK),
    "serial numbers": "Date;Open;High;Low;Close\n"
    + continental(
        lines(
            "{s:.6f};{o};{h};{l};{c}",
            STARTS,
            s=(IN_NEW_YORK.ts.dt.tz_localize(None) - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"),
        )
    ),
    "Binance across its change of unit": lines(
        "{t},{o},{h},{l},{c},{v},{t},1,1,1,1,0",
        STARTS,
        t=epoch("ms", STARTS) * np.where(STARTS.index < 60, 1, 1000),
    ),
    "nanoseconds": "window_start,open,high,low,close\n"
    + lines("{t},{o},{h},{l},{c}", STARTS, t=epoch("ns", STARTS)),
}

BOTH = DAYS.assign(**{f"{name}2": OTHER_DAYS[name] for name in OHLC}).rename(
    columns={"close2": "c2", "open2": "o2"}
)
WIDE = {
    "a column each": ("Date,AAA,BBB\n" + lines("{d:%F},{c},{c2}", BOTH), ["close"]),
    "ECB": ("Date,AAA,BBB,CYP,\n" + lines("{d:%F},{c},{c2},N/A,", BOTH[::-1]), ["close"]),
    "yfinance": (
        "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,\n"
        + lines("{d:%F},{c},{c2},{o},{o2}", BOTH),
        ["open", "close"],
    ),
    "yfinance by ticker": (
        "Ticker,AAA,AAA,BBB,BBB\nPrice,Open,Close,Open,Close\nDate,,,,\n"
        + lines("{d:%F},{o},{c},{o2},{c2}", BOTH),
        ["open", "close"],
    ),
    "Bloomberg": (
        ",AAA,BBB\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n" + lines("{d:%F},{c},{c2}", BOTH),
        ["close"],
    ),
    "side by side, with their own dates": (
        "AAA,,,BBB,\nDate,PX_LAST,,Date,PX_LAST\n"
        + lines("{d:%F},{c},,{e:%F},{x}", e=DAYS.date[::-1].to_numpy(), x=OTHER_DAYS.close[::-1].to_numpy()),
        ["close"],
    ),
    "Datastream": ("Name,AAA,BBB\nCURRENCY,U$,U$\n" + lines("{d:%d/%m/%Y},{c},{c2}", BOTH), ["close"]),
    "joined names": (
        "Date,AAA.Open,AAA.Close,Open_BBB,Close_BBB\n" + lines("{d:%F},{o},{c},{o2},{c2}", BOTH),
        ["open", "close"],
    ),
    "long, by a code": ("Code,Date,Close\n" + lines("AAA,{d:%F},{c}\nBBB,{d:%F},{c2}", BOTH), ["close"]),
    "JSON by symbol": (
        filled(
            '{"bars":{"AAA":%s,"BBB":%s}}',
            *(json_list('{{"date":"{d:%F}","close":{c}}}', x) for x in (DAYS, OTHER_DAYS)),
        ),
        ["close"],
    ),
}


@pytest.mark.parametrize("vendor", DAILY)
def test_daily_layouts(tmp_path, vendor):
    text, columns = DAILY[vendor]
    assert_same(shown(tmp_path, text), DAYS, columns)


@pytest.mark.parametrize("vendor", INTRADAY)
def test_intraday_layouts(tmp_path, vendor):
    preview = shown(tmp_path, INTRADAY[vendor])
    assert_same(preview, BARS, OHLC)
    assert preview.warnings == []


@pytest.mark.parametrize("vendor", WIDE)
def test_layouts_of_several_symbols(tmp_path, vendor):
    text, columns = WIDE[vendor]
    preview = shown(tmp_path, text)
    assert preview.symbols == {"AAA", "BBB"}
    assert_same(preview, DAYS, columns, "AAA")
    assert_same(preview, OTHER_DAYS, columns, "BBB")
    assert_same(shown(tmp_path, text, symbol="BBB"), OTHER_DAYS, columns)


def test_tickers_that_are_also_column_names_stay_symbols(tmp_path):
    tickers = ["LOW", "OPEN", "C", "O", "L", "H", "T", "SYM", "BID", "RET", *(f"X{n}" for n in range(60))]
    preview = shown(tmp_path, DAYS[["date"]].assign(**dict.fromkeys(tickers, DAYS.close)))
    assert preview.symbols == set(tickers)
    assert preview.tables == ["daily_prices"]


def test_a_wide_table_may_mix_prices_and_volatility_and_begin_late(tmp_path):
    preview = shown(tmp_path, DAYS[["date"]].assign(SPY=DAYS.close, VIX=20.0, NEW=OTHER_DAYS.close[30:]))
    by_symbol = preview.rows.groupby("symbol")
    assert by_symbol.close.count().to_dict() == {"NEW": 10, "SPY": 40, "VIX": 0}
    assert set(preview.rows.volatility.dropna()) == {0.2}
    assert preview.faults == []


def test_an_adjusted_close_is_found_without_a_header(tmp_path):
    adjusted = (DAYS.close * np.where(DAYS.index < 20, 0.5, 1)).round(3)
    rows = shown(tmp_path, lines("{d:%F},{o},{h},{l},{c},{a},{v}", a=adjusted)).rows
    assert (rows.adj_close.tolist(), rows.volume.tolist()) == (adjusted.tolist(), DAYS.volume.tolist())


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "NAP,NYITO,CSUCS,ALJA,ZARO\n" + lines("{d:%F},{o},{h},{l},{c}"),
            "--columns close",
            {"columns": "close=ZARO"},
        ),
        (lines("{d:%F},{v},{c}"), "no header.*--columns date=1", {"columns": "close=3"}),
        (
            "date,bid_close,ask_close\n" + lines("{d:%F},{c},{h}"),
            "no price column",
            {"columns": "close=bid_close"},
        ),
        ("date,bid,ask\n" + lines("{d:%F},{c},{h}"), "have no close", {"columns": "close=bid"}),
        (
            "Datum;Schluss;Kurs bereinigt\n" + lines("{d:%F};{c};{o}"),
            "adjusted close",
            {"columns": "close=Schluss"},
        ),
    ],
    ids=["unknown language", "two numbers", "bid and ask bars", "daily quotes", "adjusted"],
)
def test_doubtful_columns_are_refused_until_named(tmp_path, text, message, options):
    with pytest.raises(InputError, match=message):
        shown(tmp_path, text)
    assert_same(shown(tmp_path, text, **options), DAYS, ["close"])


#: The rows of each file, and one of them as it stands in the file.
#: A volatility index moves several times as much as a price.
LEVELS = DAYS.assign(**{name: (20 * (DAYS[name] / 1200) ** 7).round(2) for name in OHLC})
ALPHA_VANTAGE_BAR = (
    '"{d:%F %T}":{{"1. open":"{o}","2. high":"{h}","3. low":"{l}","4. close":"{c}","5. volume":"{v}"}},'
)
#: The names and layouts of the files of REAL, with simulated prices: the text, its rows and their columns.
INVENTED = {
    "alphavantage_daily_KO.csv": (
        "timestamp,open,high,low,close,volume\n"
        + lines("{d:%F},{o:.4f},{h:.4f},{l:.4f},{c:.4f},{v}", NEWEST_FIRST),
        DAYS,
        OHLCV,
    ),
    "alphavantage_intraday_SPY_5min.json": (
        filled(
            '{"Meta Data":{"2. Symbol":"SPY","4. Interval":"5min","6. Time Zone":"US/Eastern"},'
            '"Time Series (5min)":{%s}}',
            lines(ALPHA_VANTAGE_BAR, IN_NEW_YORK[::-1]).rstrip(",\n"),
        ),
        BARS,
        OHLCV,
    ),
    "binance_futures_BTCUSDT-5m.csv": (
        "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,"
        "taker_buy_quote_volume,ignore\n"
        + lines(
            "{t},{o},{h},{l},{c},{v},{e},9000,7,50,4500,0",
            STARTS,
            t=epoch("ms", STARTS),
            e=epoch("ms", BARS) - 1,
        ),
        BARS,
        OHLCV,
    ),
    "cboe_VIX_History.csv": (
        "DATE,OPEN,HIGH,LOW,CLOSE\n" + lines("{d:%m/%d/%Y},{o:f},{h:f},{l:f},{c:f}", LEVELS),
        LEVELS,
        [],
    ),
    "firstrate_SPX_5min.txt": (lines("{d:%F %T},{o},{h},{l},{c}", IN_NEW_YORK), BARS, OHLC),
    "fred_new_VIXCLS.csv": (
        "observation_date,VIXCLS\n" + lines("{d:%F},{c}", LEVELS),
        LEVELS,
        [],
    ),
    "fred_old_VXOCLS.csv": ("DATE,VXOCLS\n" + lines("{d:%F},{c}", LEVELS), LEVELS, []),
    "histdata_DAT_ASCII_EURUSD_M5.csv": (
        lines("{d:%Y%m%d %H%M%S};{o};{h};{l};{c};0", IN_NEW_YORK),
        BARS,
        OHLC,
    ),
    "investing_daily_SP500.csv": (
        "\ufeffDate,Price,Open,High,Low,Vol.,Change %\n"
        + lines('"{d:%A, %B %d, %Y}","{c:,.2f}","{o:,.2f}","{h:,.2f}","{l:,.2f}",-,0.10%', NEWEST_FIRST),
        DAYS,
        OHLC,
    ),
    "mt4_EURUSD1440.csv": (lines("{d:%Y.%m.%d},00:00,{o},{h},{l},{c},{v}"), DAYS, OHLCV),
    "nasdaq_com_SPX.csv": (
        "Date,Close/Last,Volume,Open,High,Low\n" + lines("{d:%m/%d/%Y},{c},--,{o},{h},{l}", NEWEST_FIRST),
        DAYS,
        OHLC,
    ),
    "stooq_spx_d.csv": (
        "Date,Open,High,Low,Close,Volume\n" + lines("{d:%F},{o},{h},{l},{c},{v}"),
        DAYS,
        OHLCV,
    ),
    "tradingview_BATS_SPY_5.csv": (
        "time,open,high,low,close\n" + lines("{t},{o},{h},{l},{c}", STARTS, t=epoch("s", STARTS)),
        BARS,
        OHLC,
    ),
    "yahoo_7col_SPY.csv": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n"
        + lines("{d:%F},{o},{h},{l},{c},{a},{v}", a=(0.8 * DAYS.close).round(4)),
        DAYS.assign(adj_close=(0.8 * DAYS.close).round(4)),
        [*OHLCV, "adj_close"],
    ),
    "yfinance_3row_GSPC.csv": (
        "Price,Close,High,Low,Open,Volume\nTicker,^GSPC,^GSPC,^GSPC,^GSPC,^GSPC\nDate,,,,,\n"
        + lines("{d:%F},{c},{h},{l},{o},{v}"),
        DAYS,
        OHLCV,
    ),
}


@pytest.mark.parametrize("name", INVENTED)
def test_invented_vendor_files(tmp_path, name):
    text, truth, columns = INVENTED[name]
    zone = "America/New_York" if name.startswith("histdata") else None
    preview = shown(tmp_path, text, name, timezone=zone)
    assert preview.warnings == []
    if truth is LEVELS:
        assert preview.rows.volatility.tolist() == pytest.approx((truth.close / 100).tolist(), rel=1e-12)
    assert_same(preview, truth, columns)


REAL = {
    "alphavantage_daily_KO.csv": (999, "2018-01-19", {"open": 46.99, "close": 47.16, "volume": 15999438}),
    "alphavantage_intraday_SPY_2021_04_5min.json": (3911, "2021-05-01 00:00Z", {"open": 392.9064}),
    "binance_futures_BTCUSDT-5m-2025-01.csv": (
        1999,
        "2025-01-01 00:05Z",
        {"close": 93648.4, "volume": 341.604},
    ),
    "cboe_VIX_History.csv": (1999, "1990-01-02", {"volatility": 0.1724}),
    "firstrate_SPX_1min.txt": (
        2000,
        "2023-03-16 13:32Z",
        {"open": 3869.57, "high": 3870.07, "close": 3866.56},
    ),
    "fred_new_VIXCLS.csv": (1453, "1990-01-03", {"volatility": 0.1819}),
    "fred_old_VXOCLS.csv": (1452, "1986-01-03", {"volatility": 0.1796}),
    "histdata_DAT_ASCII_EURUSD_M1_2019.csv": (2000, "2019-01-01 22:07Z", {"open": 1.14619, "close": 1.14665}),
    "investing_daily_SP500.csv": (1521, "2020-09-30", {"open": 3341.21, "close": 3363.0}),
    "mt4_EURUSD1440.csv": (1000, "2005-08-10", {"open": 1.2378, "close": 1.2389, "volume": 6953}),
    "nasdaq_com_SPX.csv": (999, "2022-04-27", {"open": 4186.52, "close": 4183.96}),
    "stooq_spx_d.csv": (1500, "2019-10-17", {"low": 2991.79, "close": 2997.95}),
    "tradingview_BATS_SPY_5.csv": (1999, "2025-06-16 13:35Z", {"close": 593.18414113}),
    "yahoo_7col_SPY.csv": (2518, "2013-01-02", {"close": 146.059998, "adj_close": 120.399689}),
    "yfinance_3row_GSPC.csv": (997, "2015-01-05", {"low": 2017.3399658203125, "volume": 3799120000}),
}


@pytest.mark.parametrize("name", REAL)
@real_case_of(test_invented_vendor_files)
def test_real_vendor_files(name):
    count, time, values = REAL[name]
    zone = "America/New_York" if name.startswith("histdata") else None
    preview = preview_file(DATA / "vendor" / name, ReadOptions(timezone=zone))
    rows = preview.rows.set_index(pd.to_datetime(preview.rows.iloc[:, 1]))
    assert (len(rows), preview.warnings) == (count, [])
    assert rows.loc[pd.Timestamp(time), list(values)].to_dict() == pytest.approx(values, rel=1e-12)
