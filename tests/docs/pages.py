"""The manual as the tests see it: pages, their blocks, the commands in those, and links."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}

FENCED = r"^ *(?P<fence>```+|~~~+)(?P<language>[^\n]*)\n(?P<fenced>.*?)^ *(?P=fence)$"
INDENTED = r"(?<=\n\n)(?P<indented>(?:(?: {4}|\t)[^\n]*\n)+)"
BLOCK = re.compile(f"{FENCED}|{INDENTED}", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    language: str
    code: str

    @property
    def needs_home(self):
        if self.language == "sh":
            return any(command.startswith("volcast ") for command in self.commands)
        return self.language == "sql" or (self.language == "python" and "warehouse.duckdb" in self.code)

    @property
    def commands(self):
        """The lines of a shell block, joined where they continue, and without comments."""
        lines = (shlex.split(line, comments=True) for line in self.code.replace("\\\n", " ").splitlines())
        return [shlex.join(words) for words in lines if words]


def read(page):
    return PAGES[page].read_text("utf-8")


def blocks(text, *languages):
    """In the order of the page. An indented block is taken for commands."""
    found = [
        Block("sh", match["indented"])
        if match["indented"]
        else Block(match["language"], textwrap.dedent(match["fenced"]))
        for match in BLOCK.finditer(text)
    ]
    return [block for block in found if not languages or block.language in languages]


def prose(text):
    return BLOCK.sub("", text)


def links(text):
    return re.findall(r"\]\(([^)\s]+)\)", prose(text))


def anchors(text):
    """As GitHub makes them of headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(text))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
