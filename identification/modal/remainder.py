"""A trial as a list of motions and what they leave, which can be changed one band at a time."""

import math
from collections.abc import Sequence

import numpy as np

from identification.arrays import Complexes, Floats
from identification.modal.envelope import Envelope, block_means
from identification.modal.pole_set import Poles
from identification.models.motion import Motion, Waveform

BLOCKS = 96
_FEWEST_BLOCKS = 8
_SPAN = 10.0
"""An envelope covers this many e-foldings of its mode: its life, and some noise after it."""


class Remainder:
    """Starts from a fitted set of poles. Hum and certain wander stay subtracted, unlisted."""

    def __init__(self, found: Poles) -> None:
        self.trial, self.spectrum, self.weights = found.trial, found.spectrum, found.weights
        self.motions = found.motions + found.as_motions(np.flatnonzero(found.doubtful_wander))
        self.changed = False
        self._residual = found.residual
        self._total = float(found.projection.signals.energy @ found.weights)

    def share(self, motion: Motion) -> float:
        """Its part of the weighted energy."""
        return float(motion.energy @ self.weights) / self._total

    def scales(self, envelope: Envelope, frequency: float) -> Floats:
        """What each channel's amplitude is multiplied by in an envelope at this many rad/s."""
        length = (envelope.time_s[1] - envelope.time_s[0]) * self.trial.rate_hz
        return np.asarray(np.sqrt(length / 2 / self.spectrum.floor_at(frequency)))

    def block_means(
        self, guide: Motion, group: Sequence[Motion] = (), multiple: int = 1, blocks: int = BLOCKS
    ) -> tuple[Floats, Complexes] | None:
        """The blocks' middles, and the residual's envelope along a multiple of the guide's phase.

        They cover the life of the guide and the group. None if the window is too short.
        """
        trial = self.trial
        slowest = min(-motion.pole.real for motion in (guide, *group))
        span = min(trial.steps, _SPAN * trial.rate_hz / max(slowest, 1e-9 / trial.duration_s))
        quarter_cycle = round(np.pi / 2 * trial.rate_hz / (multiple * guide.pole.imag))
        length = max(math.ceil(span / blocks), quarter_cycle, 2)
        if (count := int(span // length)) < _FEWEST_BLOCKS:
            return None
        rows_s = trial.time_s[: count * length]
        time_s = (np.arange(count) * length + (length - 1) / 2) / trial.rate_hz
        return time_s, block_means(self._residual, guide.law, multiple, rows_s, length)

    def envelope(
        self, guide: Motion, group: Sequence[Motion], multiple: int = 1, blocks: int = BLOCKS
    ) -> Envelope | None:
        """The residual and the group's fundamentals, along a multiple of the guide's phase.

        The motions are added at the blocks' middles, so only the residual is ever averaged, and a
        model that is right has no error from the averaging.
        """
        frequency = multiple * guide.pole.imag
        if (averaged := self.block_means(guide, group, multiple, blocks)) is None:
            return None
        time_s, means = averaged
        length = (time_s[1] - time_s[0]) * self.trial.rate_hz
        carrier = multiple * guide.law.exponent(time_s).imag
        for motion in group:
            own = np.exp(motion.law.exponent(time_s) - 1j * carrier)
            means += math.sqrt(length / 2) * motion.amplitudes[:, :1] * own
        return Envelope.of(
            time_s, carrier, means / np.sqrt(self.spectrum.floor_at(frequency))[:, None]
        )

    def explained(self, old: Sequence[Motion], functions: Complexes) -> float:
        """The part of the weighted energy that `functions` would have in some motions' place."""
        signals = sum((motion.samples() for motion in old), self._residual)
        fitted = signals - self._fitted(signals, functions)[1]
        return float(np.vecdot(fitted, fitted) @ self.weights) / self._total

    def loss(self, old: Sequence[Motion], functions: Complexes) -> float:
        """The part of some motions' joint energy that is lost with `functions` in their place."""
        joint = sum(motion.samples() for motion in old)
        residual = self._fitted(self._residual + joint, functions)[1]
        before, after, whole = (
            np.vecdot(x, x) @ self.weights for x in (self._residual, residual, joint)
        )
        return float((after - before) / whole)

    def replace(self, old: Sequence[Motion], new: Sequence[Waveform]) -> list[Motion]:
        """Put some motions back into the residual, and fit others to it."""
        functions = np.vstack([waveform.functions(self.trial.time_s) for waveform in new])
        signals = sum((motion.samples() for motion in old), self._residual)
        amplitudes, self._residual = self._fitted(signals, functions)
        edges = np.cumsum([1 + len(waveform.harmonics) for waveform in new])
        parts = zip(new, np.split(amplitudes, edges[:-1], axis=1), strict=True)
        made = [Motion(waveform, part, self.trial) for waveform, part in parts]
        self.motions = [motion for motion in self.motions if motion not in old] + made
        self.changed = True
        return made

    def _fitted(self, signals: Floats, functions: Complexes) -> tuple[Complexes, Floats]:
        """The functions' amplitudes, and what they and a straight line leave."""
        table = np.vstack([functions.real, -functions.imag, self.trial.ramps])
        gram = table @ table.T
        gram[np.diag_indices(len(gram))] *= 1 + 1e-12
        coefficients = np.linalg.solve(gram, table @ signals.T).T
        amplitudes = coefficients[:, : len(functions)] + 1j * coefficients[:, len(functions) : -2]
        return amplitudes, signals - coefficients @ table
