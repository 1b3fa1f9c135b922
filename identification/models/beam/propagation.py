"""How a free linear system's state moves on in a given time."""

import numpy as np
from scipy.linalg import expm

from identification.arrays import Floats


def transition(dynamics: Floats, duration_s: float) -> Floats:
    """The stack of exp(A t), from the identity exp [[A, dA], [0, A]] = [[exp A, d exp A], …]."""
    size, generators = dynamics.shape[1], dynamics * duration_s
    blocks = np.kron(np.eye(2), generators[0]) + np.kron(np.eye(2, k=1), generators)
    exponentials = np.asarray(expm(blocks), dtype=np.float64)
    return np.concatenate([exponentials[:1, :size, :size], exponentials[1:, :size, size:]])
