"""First laws for a changing mode, read from its envelope's modulus and unwrapped phase.

Least squares on the motion itself finds the laws only from within a radian of the true phase.
"""

import math
from dataclasses import replace

import numpy as np

from identification.arrays import Floats
from identification.modal.envelope import Envelope, EnvelopeFit
from identification.models.amplitude_law import AmplitudeLaw

MOST_DEGREE = 12
_MOST_DECAY_DEGREE = 6
CLEAR = 5.0
"""An envelope this many times its noise has a phase that can be followed."""
LEAST_DECAY = 0.05
"""A mode whose amplitude falls by less than this part shows no law."""
BLOCKS_PER_COEFFICIENT = 4
_CYCLES_PER_COEFFICIENT = 1.5
_PHASE_ERROR = 0.1
"""In radians: close enough for least squares to take over."""


def most_degree(blocks: int, phase: float) -> int:
    """Of a law that is seen over so many blocks and radians."""
    cycles = phase / (2 * np.pi)
    return int(min(blocks / BLOCKS_PER_COEFFICIENT, cycles / _CYCLES_PER_COEFFICIENT, MOST_DEGREE))


def most_degrees(law: AmplitudeLaw, time_s: Floats, most: int) -> tuple[int, int]:
    """Of the decay rate's and the frequency's laws, if neither may exceed `most`.

    A polynomial of degree d resolves about (π / d)² / 2 at the end of its range, and x moves at
    σ / (1 − √lowest). The decay rate may not change within the first cycle or two blocks, and the
    frequency, which a phase shows better, not within a quarter of that.
    """
    start = law.poles(np.array([law.highest]))[0]
    sigma = max(-start.real, -law.mean_pole(time_s[-1]).real, 0.0)
    shortest_s = max(2 * np.pi / start.imag, 2 * (time_s[1] - time_s[0]))
    smooth = np.pi / math.sqrt(2 * sigma * shortest_s / (1 - math.sqrt(law.lowest)) + 1e-9)
    return min(max(int(smooth), 1), _MOST_DECAY_DEGREE, most), min(max(int(2 * smooth), 1), most)


def tracked(envelope: Envelope) -> AmplitudeLaw | None:
    """The laws of the envelope as one decaying mode; None if it shows none.

    Far from the carrier the blocks distort a mode, so the first half may show what all does not.
    """
    faint = np.flatnonzero(np.abs(envelope.values[0]) < CLEAR * math.sqrt(envelope.noise))
    clear = int(faint[0]) if len(faint) else len(envelope.time_s)
    for count in (clear, clear // 2):
        law = _laws_of_first(envelope, count)
        if law is None or EnvelopeFit(envelope, (law,)).plausible:
            return law
    return None


def _laws_of_first(envelope: Envelope, count: int) -> AmplitudeLaw | None:
    values = envelope.values[0]
    degree = most_degree(count, envelope.carrier[max(count - 1, 0)])
    if degree < 1:
        return None
    time_s, modulus = envelope.time_s[:count], np.abs(values[:count])
    phase = np.unwrap(np.angle(values[:count])) + envelope.carrier[:count]
    slope, level = np.polyfit(time_s, np.log(modulus), 1, w=modulus)
    lowest = max(modulus.min() / math.exp(level), math.exp(slope * time_s[-1]) / 4)
    frequency = (phase[-1] - phase[0]) / (time_s[-1] - time_s[0])
    if slope >= 0 or lowest > 1 - LEAST_DECAY or frequency <= 0:
        return None
    law = AmplitudeLaw(np.array([-slope]), np.array([frequency]), lowest)
    of_decay, of_frequency = most_degrees(law, time_s, degree)
    law = law.with_degrees(min(of_decay, 3), of_frequency)
    # The tail must be followed as closely as the start, for as long as its phase is as clear.
    weights = 1 / np.hypot(_PHASE_ERROR, math.sqrt(envelope.noise) / modulus)
    return _with_frequency(_with_decay(law, time_s, modulus, weights), time_s, weights, phase)


def _with_decay(
    law: AmplitudeLaw, time_s: Floats, modulus: Floats, weights: Floats
) -> AmplitudeLaw:
    """A few Gauss-Newton steps on ln |envelope|."""
    for _ in range(4):
        stack = law.exponent_stack(time_s).real
        design = np.vstack([np.ones(len(time_s)), stack[1 : 1 + len(law.decay)]]) * weights
        change = np.linalg.lstsq(design.T, (np.log(modulus) - stack[0]) * weights)[0][1:]
        # No step changes the decay rate by more than about half.
        change /= max(1.0, 2 * (abs(change[0]) / law.decay[0] + np.abs(change[1:]).sum()))
        law = replace(law, decay=law.decay + change)
    return law


def _with_frequency(
    law: AmplitudeLaw, time_s: Floats, weights: Floats, phase: Floats
) -> AmplitudeLaw:
    """The phase is linear in the frequency's coefficients.

    The degree is the lowest that is close enough, or that leaves little more than the highest.
    """
    slopes = law.exponent_stack(time_s).imag[1 + len(law.decay) : -1]
    basis, triangle = np.linalg.qr((np.vstack([np.ones(len(time_s)), slopes]) * weights).T)
    parts = phase * weights @ basis
    omitted = np.cumsum(np.append(parts[2:], 0.0)[::-1] ** 2)[::-1]
    left = np.sum((phase * weights - basis @ parts) ** 2) + omitted
    kept = 2 + int(np.argmax(left <= max(1.5 * left[-1], _PHASE_ERROR**2 * weights @ weights)))
    return replace(law, frequency=np.linalg.lstsq(triangle[:kept, :kept], parts[:kept])[0][1:])
