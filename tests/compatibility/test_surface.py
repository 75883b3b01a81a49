"""A program that was written against a release keeps working. test_old_home.py has the tables and views."""

import pytest

from tests.compatibility.releases import TODAY, probe

pytestmark = pytest.mark.slow

#: What the release did, and what is done now. A folder without a warehouse is wrong usage: the release
#: said so for `daily`, but gave 1 for `status`, which a monitor could not tell from late data.
CORRECTED = {
    "use 11, volcast status --home absent: exits with 1": "use 11, volcast status --home absent: exits with 2"
}


@pytest.fixture(scope="module")
def old(release):
    return probe(release, "surface")


@pytest.fixture(scope="module")
def new(old):
    return probe(TODAY, "surface", old["settings_files"])


def test_every_kind_of_promise_is_found_in_the_release(old):
    """Two empty lists would agree too."""
    assert {
        "use 7, volcast models --no-such-flag: exits with 2",
        "volcast daily: --from takes 1 value(s)",
        "volcast run: --kind may be ticks",
        "volcast sql: argument 0 takes 1 value(s)",
        "vm.evaluation.linex: a defaults to 1.0",
        "model garch: takes dist=",
        "flows.pipeline.daily: parameter 0 is as_of",
        "flow study: options.name may be 'long-run'",
    } <= set(old["offered"])
    assert old["required"]["flows.pipeline.ingest"] == ["paths"]
    assert 'monitor = {"grace_hours" = 2}\n' in old["settings_files"]


def test_commands_flags_exit_codes_names_and_flows_are_all_there(old, new):
    assert sorted(set(old["offered"]) - set(new["offered"])) == sorted(CORRECTED)
    assert set(CORRECTED.values()) <= set(new["offered"])


def test_nothing_asks_for_more_than_it_did(old, new):
    added = {name: set(new["required"].get(name, ())) - set(needs) for name, needs in old["required"].items()}
    assert {name: needs for name, needs in added.items() if needs} == {}


def test_every_setting_still_loads(old, new):
    assert [text for text in old["settings_files"] if text not in new["settings_files"]] == []
