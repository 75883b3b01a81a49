import re

import pytest

from flows.config import load_config
from tasks.core.problems import UsageError

LEAD_IN = '# horizon, dits, webhok and refit are only words here\nmodels = [\n  "garch",\n  "gjr"\n]\n'


def complaint(tmp_path, settings, newline="\n"):
    (tmp_path / "volcast.toml").write_text(LEAD_IN + settings + "\n\n# the end\n", newline=newline)
    with pytest.raises(UsageError) as raised:
        load_config(tmp_path)
    return str(raised.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ("windw = 500 #!", "windw: did you mean window?"),
        ("[shedule] #!\ndaily = '0 0 * * *'", "shedule: did you mean schedule?"),
        ("[schedule]\ndaily = '0 0 * * *'\ntimzone = 'UTC' #!", "did you mean timezone?"),
        ("schedule.daily = '0 0 * * *'\nschedule.montly = 1 #!", "schedule.montly: did you mean monthly?"),
        ("[server]\nhorizons = [1] #!", "it belongs at the top"),
        ("[server]\nxyz = 1 #!", "the settings here are host, port"),
        ("[model.gjr]\ndist = 't'\n[model.garch]\ndits = 't' #!", "model.garch.dits: did you mean dist?"),
        ("[model.garch]\nrefitt = 'daily' #!", "did you mean refit?"),
        ("[model.garch]\nrefit = 'montly' #!", "did you mean monthly?"),
        ("[model.mine]\nknd = 'gjr' #!", "did you mean kind?"),
        ("[model.garhc] #!\ndist = 't'", "did you mean 'garch'?"),
        ("[symbol.'BRK.B']\nimplid = 'VIX' #!", "did you mean implied?"),
        ("[[feeds]]\npath = 'a'\n[[feeds]]\npath = 'b'\ncalender = 'XNYS' #!", "did you mean calendar?"),
        ("feeds = [\n{path = 'a'},\n{pth = 'b'}, #!\n]", "feeds.pth: did you mean path?"),
        ("[[feed]] #!\npath = 'a'", "did you mean feeds?"),
        ("[[feeds]]\npath = 'a'\ncolumns = {clsoe = 'x'} #!", "did you mean close?"),
        ("[portfolio.P]\nweigths = {A = 0.5, B = 0.5} #!", "did you mean weights?"),
        ("[portfolio.P]\nweights = {A = 1, B = 1}\nmodel.ewma.decy = 0.9 #!", "did you mean decay?"),
        ("[risk]\nlevels = [0.99]\nmodels = ['har'] #!", "'har' is not among"),
        ("[notify]\nwebhok = 'x' #!", "did you mean webhook?"),
    ],
)
def test_a_mistake_gets_its_line_and_the_nearest_valid_word(tmp_path, settings, hint, newline):
    marked = 1 + (LEAD_IN + settings).partition("#!")[0].count("\n")
    message = complaint(tmp_path, settings, newline)
    assert re.match(rf".*volcast\.toml, line {marked}: ", message)
    assert hint in message


@pytest.mark.parametrize(
    "settings",
    ["notify = 'https://h/SECRET'", "notify.webhook = ['https://h/SECRET']", "notify.webhook = 'h/SECRET'"],
)
def test_a_complaint_never_quotes_the_webhook(tmp_path, settings):
    assert "SECRET" not in complaint(tmp_path, settings)
