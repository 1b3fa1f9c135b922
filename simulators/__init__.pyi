from .errors import SimulatorError
from .twin import serve_twin

__all__ = ["SimulatorError", "serve_twin"]
