from daq import *  # noqa: F403
from identification import *  # noqa: F403
from simulators import *  # noqa: F403

from .errors import PullbackError as PullbackError

__version__: str
