import re
from pathlib import Path

from flows.config import load_config
from tests.simulated import daily_prices

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(language):
    found = [
        code
        for page in PAGES
        for code in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))
    ]
    assert found
    return found


def test_the_queries_in_the_docs_return_rows(home):
    prices = daily_prices(300)
    prices.loc[5, "close"] = -1
    home.configure('models = ["auto", "garch"]')
    home("ingest", home.file("abc.csv", prices))
    home("monthly")
    for query in snippets("sql"):
        assert len(home.sql(query)), query


def test_the_settings_in_the_docs_are_valid(tmp_path):
    for settings in snippets("toml"):
        (tmp_path / "volcast.toml").write_text(settings)
        assert load_config(tmp_path).model_fields_set


def test_links_lead_somewhere():
    links = [
        page.parent / link
        for page in PAGES
        for link in re.findall(r"\]\(([\w/.]+\.md)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
