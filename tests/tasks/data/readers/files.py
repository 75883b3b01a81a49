"""Write files as users bring them, and read them back. All prices are simulated."""

import pandas as pd

from tasks.data.readers.options import ReadOptions
from tasks.data.readers.read import preview_file
from tests.simulated import bars, daily_prices

OHLC = ["open", "high", "low", "close"]
DAYS = daily_prices(40, start="2024-02-19").assign(date=lambda rows: pd.to_datetime(rows.date))
DAYS[OHLC] = (DAYS[OHLC] * 12).round(2)
OTHER_DAYS = daily_prices(40, seed=1).round(2).assign(date=DAYS.date)
#: Stamped at their end, across a clock change.
BARS = pd.concat([bars(day, seed=seed) for seed, day in enumerate(["2024-03-08", "2024-03-11"])])
BARS = BARS.round(dict.fromkeys(OHLC, 2)).reset_index(drop=True)


def shown(folder, content, name="abc.csv", encoding="utf-8", **options):
    """What `inspect` shows of this text, these bytes or this frame."""
    path = folder / name
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return preview_file(path, ReadOptions(**options))


def lines(template, rows=DAYS, **more):
    """A line for each row. The fields are d, o, h, l, c and v, and any of `more`."""
    time = "date" if "date" in rows else "ts"
    fields = rows.rename(columns={time: "d", **{name: name[0] for name in (*OHLC, "volume")}})
    fields = fields.assign(v=fields.v.astype(int), **more)
    return "".join(template.format(**row) + "\n" for row in fields.to_dict("records"))


def continental(text):
    """Swap the decimal and thousands marks, but leave the dots of dates, which are written as `_`."""
    return text.translate(str.maketrans(",._", ".,."))


def assert_same(preview, truth, columns, symbol=None):
    rows = preview.rows if symbol is None else preview.rows[preview.rows.symbol == symbol]
    time = "date" if "date" in truth else "ts"
    assert preview.faults == []
    assert pd.to_datetime(rows[time]).tolist() == truth[time].tolist()
    for name in columns:
        assert rows[name].tolist() == truth[name].tolist(), name
    assert rows[rows.columns.intersection(OHLC).difference(columns)].isna().all(axis=None)
