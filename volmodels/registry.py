"""Every model, by name."""

import inspect
from difflib import get_close_matches
from functools import cache
from typing import Any

from volmodels.combined.model import Auto, Mean
from volmodels.model import Model
from volmodels.models.aparch import Aparch
from volmodels.models.arfima import DetrendedLogArfima, LogArfima, ScaledLogArfima
from volmodels.models.arma import Arma
from volmodels.models.averages import ExpSmoothing, Historical, MovingAverage, RandomWalk
from volmodels.models.break_garch import BreakGarch
from volmodels.models.cgarch import Cgarch
from volmodels.models.egarch import Egarch
from volmodels.models.ewma import Ewma
from volmodels.models.fiegarch import Fiegarch
from volmodels.models.figarch import Figarch, LinFigarch
from volmodels.models.garch import Arch, Garch, Igarch
from volmodels.models.gjr import Gjr
from volmodels.models.har import Har, LogHar
from volmodels.models.har_variants import HarCj, Harq, Hexp, Lhar, Shar
from volmodels.models.igarch2 import Igarch2
from volmodels.models.implied import Implied
from volmodels.models.lm_arch import LmAggAff, LmAggLin, LmMicAff, LmMicLin
from volmodels.models.lmsv import Lmsv
from volmodels.models.qgarch import Qgarch
from volmodels.models.realized_garch import RealizedGarch
from volmodels.models.riskmetrics2006 import Riskmetrics2006
from volmodels.models.rough import Rough
from volmodels.models.rs_garch import RsGarch
from volmodels.models.stes import Stes
from volmodels.models.stgarch import Stgarch
from volmodels.models.sv import Sv
from volmodels.models.tar import Tar
from volmodels.models.tgarch import Tgarch

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        Auto,
        Mean,
        Ewma,
        Arch,
        Garch,
        Igarch,
        Gjr,
        Tgarch,
        Qgarch,
        Aparch,
        Egarch,
        Cgarch,
        Stgarch,
        BreakGarch,
        RsGarch,
        Figarch,
        LinFigarch,
        Fiegarch,
        LmMicLin,
        LmMicAff,
        LmAggLin,
        LmAggAff,
        Igarch2,
        Riskmetrics2006,
        RandomWalk,
        Historical,
        MovingAverage,
        ExpSmoothing,
        Stes,
        Arma,
        Tar,
        Har,
        LogHar,
        HarCj,
        Shar,
        Harq,
        Lhar,
        Hexp,
        LogArfima,
        ScaledLogArfima,
        DetrendedLogArfima,
        Rough,
        RealizedGarch,
        Implied,
        Sv,
        Lmsv,
    )
}


def find_model(name: str) -> type[Model]:
    if name not in MODELS:
        nearest = get_close_matches(str(name).lower(), MODELS, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"unknown model {name!r}: {hint}the models are {', '.join(MODELS)}")
    return MODELS[name]


def create_model(name: str, /, **settings: Any) -> Model:
    """The model `name` with its settings; a wrong name or setting is a ValueError that says so."""
    model = find_model(name)
    known = _settings_of(model)
    for setting in settings:
        if setting not in known:
            raise ValueError(f"{name} has no setting {setting!r}: it takes {', '.join(known) or 'none'}")
    return model(**settings)


@cache
def _settings_of(model: type[Model]) -> tuple[str, ...]:
    return tuple(inspect.signature(model).parameters)
