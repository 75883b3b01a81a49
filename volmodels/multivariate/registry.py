"""Every covariance model, by name."""

from volmodels.core.settings import Catalogue
from volmodels.multivariate.adc import Adc
from volmodels.multivariate.bekk import Bekk
from volmodels.multivariate.ccc import Ccc
from volmodels.multivariate.dcc import Adcc, Dcc
from volmodels.multivariate.ewma import Ewma
from volmodels.multivariate.heavy import Heavy
from volmodels.multivariate.model import CovarianceModel
from volmodels.multivariate.var_rv import VarRv

COVARIANCE_MODELS: Catalogue[CovarianceModel] = Catalogue(
    "covariance model", (Ewma, Ccc, Dcc, Adcc, Bekk, Adc, VarRv, Heavy)
)
create_covariance_model = COVARIANCE_MODELS.create
