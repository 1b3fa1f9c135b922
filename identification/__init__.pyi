from .errors import FitError, RigError
from .fit import Fit
from .rig import Rig, load_rig
from .workflows.identify import identify, stored_fits
from .workflows.live import LiveTest
from .workflows.predict import predict
from .workflows.rank import rank_laws
from .workflows.starter import starter_rig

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
