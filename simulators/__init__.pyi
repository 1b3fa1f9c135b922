from .errors import SimulatorError
from .simulator import serve_twin

__all__ = ["SimulatorError", "serve_twin"]
