"""The manual's links hold, and its lists keep up with the product."""

import re
from dataclasses import fields

import pytest

import volmodels as vm
from flows.config import Config
from tests.docs import schema_page
from tests.docs.pages import PAGES, Block, anchors, blocks, links, prose, read
from volcast.cli.flags import ReadFlags
from volcast.cli.main import COMMANDS, main
from volmodels.registry import MODELS


def test_blocks_are_found_in_every_form():
    text = (
        "# A `b`, c\n\n    one # why\n\n```sql\nFROM t\n\n    # no heading\n```\n\n- x\n\n  ~~~\n  y\n  ~~~\n"
    )
    shell, query, bare = blocks(text)
    assert (shell.commands, query.language, bare) == (["one"], "sql", Block("", "y\n"))
    assert anchors(text) == {"a-b-c"}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    def holds(link):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / (file or page)
        return target.is_file() and (not anchor or anchor in anchors(target.read_text("utf-8")))

    assert [link for link in links(read(page)) if "://" not in link and not holds(link)] == []


def test_the_readme_leads_to_every_page():
    assert {link.removeprefix("docs/") for link in links(read("README.md"))} >= set(PAGES) - {"README.md"}


def test_commands_and_flags_in_the_text_exist(capsys):
    helps = {}
    for command in COMMANDS:
        assert main([command.__name__.replace("_", "-"), "--help"]) == 0
        helps[command.__name__.replace("_", "-")] = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    text = "".join(prose(read(page)) for page in PAGES)
    for name, rest in re.findall(r"`volcast ([a-z]+)([^`]*)`", text):
        assert set(re.findall(r"--[a-z-]+", rest)) <= helps[name], name
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= set().union(*helps.values(), ["--help", "--version"])


@pytest.mark.parametrize(
    ("page", "mentions"),
    [
        ("commands.md", [f"`{command.__name__.replace('_', '-')}" for command in COMMANDS]),
        ("input.md", [f"`--{flag.name.replace('_', '-')}" for flag in fields(ReadFlags)]),
        ("configuration.md", list(Config.model_fields)),
        ("models.md", [f"| `{name}` |" for name in MODELS]),
        ("options.md", [f"`{name}" for name in vm.options.__all__]),
    ],
)
def test_a_page_describes_all_of_its_subject(page, mentions):
    assert [mention for mention in mentions if mention not in read(page)] == []


def test_the_schema_page_is_current():
    assert read("schema.md") == schema_page.render(schema_page.new_warehouse()), "run `make schema`"


def test_the_warehouse_page_leads_to_every_table():
    tables = anchors(read("schema.md")) - {"schema", "common-columns"}
    assert tables - set(re.findall(r"`(\w+)`", read("warehouse.md"))) == set()


def test_a_table_or_column_without_a_comment_is_refused():
    db = schema_page.new_warehouse()
    db.execute("CREATE VIEW bare AS SELECT 1 AS one; ALTER TABLE runs ADD COLUMN extra INTEGER")
    with pytest.raises(ValueError, match=r"no COMMENT on bare, bare\.one, runs\.extra"):
        schema_page.render(db)
