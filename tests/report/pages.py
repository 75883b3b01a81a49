"""A page of the report, read without a browser."""

import json
from base64 import b64decode
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from tasks.report.overview import INDEX, page_of


class Page(HTMLParser):
    """`tables` are lists of rows of text, and `charts` lists of specifications; both by section."""

    def __init__(self, home, symbol=None):
        super().__init__()
        self.tables, self.charts, self.tags, self.text = {}, {}, set(), ""
        self._section, self._since = "", 0
        self.feed((home / "report" / (page_of(symbol) if symbol else INDEX)).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("h2", "td", "th", "script"):
            self._since = len(self.text)
        elif tag == "table":
            self.tables.setdefault(self._section, []).append([])
        elif tag == "tr":
            self.tables[self._section][-1].append([])

    def handle_data(self, data):
        self.text += data

    def handle_endtag(self, tag):
        content = self.text[self._since :]
        if tag == "h2":
            self._section = content
        elif tag in ("td", "th"):
            self.tables[self._section][-1][-1].append(content.strip())
        elif tag == "script" and content:
            self.charts.setdefault(self._section, []).append(json.loads(content))
            self.text = self.text[: self._since]

    def rows(self, section, number=0):
        """The cells of a table, by the first of their row."""
        return {first: rest for first, *rest in self.tables[section][number][1:]}

    def traces(self, section, number=0, part="y"):
        """Each trace of a chart as a Series, by its name."""
        chart = self.charts[section][number]
        arrays = [np.frombuffer(b64decode(text), "<f4").astype(float) for text in chart["arrays"]]
        is_dated = chart["x"]["scale"] == "date"
        return {
            unescape(trace["name"]): pd.Series(
                arrays[trace[part]],
                pd.to_datetime(arrays[trace["x"]], unit="D") if is_dated else arrays[trace["x"]],
            )
            for trace in chart["traces"]
            if len(arrays[trace[part]])
        }
