from .errors import FitError, RigError
from .fit import Fit
from .fitting.sine_response import sine_response
from .rig import Rig
from .rig_file import load_rig
from .workflows.compare import compare
from .workflows.identify import identify, rank_laws
from .workflows.live import LiveTest
from .workflows.predict import predict
from .workflows.report import write_report
from .workflows.starter import starter_rig
from .workflows.stored import stored_fits

__all__ = [
    "Fit",
    "FitError",
    "LiveTest",
    "Rig",
    "RigError",
    "compare",
    "identify",
    "load_rig",
    "predict",
    "rank_laws",
    "sine_response",
    "starter_rig",
    "stored_fits",
    "write_report",
]
