"""Every model, by name."""

from pkgutil import resolve_name

from volmodels.core.model import REGISTERED

#: A line for each model, in the order in which they are listed to users.
CLASSES = (
    "combined.model:Auto",
    "combined.model:Mean",
    "models.ewma:Ewma",
    "models.garch:Arch",
    "models.garch:Garch",
    "models.garch:Igarch",
    "models.gjr:Gjr",
    "models.tgarch:Tgarch",
    "models.qgarch:Qgarch",
    "models.aparch:Aparch",
    "models.egarch:Egarch",
    "models.cgarch:Cgarch",
    "models.stgarch:Stgarch",
    "models.break_garch:BreakGarch",
    "models.rs_garch:RsGarch",
    "models.figarch:Figarch",
    "models.figarch:LinFigarch",
    "models.fiegarch:Fiegarch",
    "models.lm_arch:LmMicLin",
    "models.lm_arch:LmMicAff",
    "models.lm_arch:LmAggLin",
    "models.lm_arch:LmAggAff",
    "models.igarch2:Igarch2",
    "models.riskmetrics2006:Riskmetrics2006",
    "models.averages:RandomWalk",
    "models.averages:Historical",
    "models.averages:MovingAverage",
    "models.averages:ExpSmoothing",
    "models.stes:Stes",
    "models.arma:Arma",
    "models.tar:Tar",
    "models.har:Har",
    "models.har:LogHar",
    "models.har_variants:HarCj",
    "models.har_variants:Shar",
    "models.har_variants:Harq",
    "models.har_variants:Lhar",
    "models.har_variants:Hexp",
    "models.arfima:LogArfima",
    "models.arfima:ScaledLogArfima",
    "models.arfima:DetrendedLogArfima",
    "models.rough:Rough",
    "models.realized_garch:RealizedGarch",
    "models.implied:Implied",
    "models.sv:Sv",
    "models.lmsv:Lmsv",
)

MODELS = REGISTERED
MODELS.add(resolve_name(f"volmodels.{path}") for path in CLASSES)
find_model, create_model = MODELS.find, MODELS.create
