"""Every covariance model, by name."""

import inspect
from difflib import get_close_matches
from typing import Any

from volmodels.multivariate.adc import Adc
from volmodels.multivariate.bekk import Bekk
from volmodels.multivariate.ccc import Ccc
from volmodels.multivariate.dcc import Adcc, Dcc
from volmodels.multivariate.ewma import Ewma
from volmodels.multivariate.heavy import Heavy
from volmodels.multivariate.model import CovarianceModel
from volmodels.multivariate.var_rv import VarRv

COVARIANCE_MODELS: dict[str, type[CovarianceModel]] = {
    model.name: model for model in (Ewma, Ccc, Dcc, Adcc, Bekk, Adc, VarRv, Heavy)
}


def create_covariance_model(name: str, /, **settings: Any) -> CovarianceModel:
    """A wrong name or setting is a ValueError that says so."""
    if name not in COVARIANCE_MODELS:
        nearest = get_close_matches(str(name).lower(), COVARIANCE_MODELS, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise ValueError(f"unknown covariance model {name!r}: {hint}they are {', '.join(COVARIANCE_MODELS)}")
    known = inspect.signature(COVARIANCE_MODELS[name]).parameters
    for setting in settings:
        if setting not in known:
            raise ValueError(f"{name} has no setting {setting!r}: it takes {', '.join(known)}")
    return COVARIANCE_MODELS[name](**settings)
