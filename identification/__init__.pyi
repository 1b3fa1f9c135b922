from .errors import FitError, RigError
from .fit import Fit
from .identifying import identify, stored_fits
from .live import LiveTest
from .predicting import predict
from .ranking import rank_laws
from .rig import Rig, load_rig
from .starter import starter_rig

__all__ = [
    "Fit",
    "FitError",
    "LiveTest",
    "Rig",
    "RigError",
    "identify",
    "load_rig",
    "predict",
    "rank_laws",
    "starter_rig",
    "stored_fits",
]
