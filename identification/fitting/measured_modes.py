"""The modes of a trial with no physical model: the answer without a rig, and the check with one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from identification.arrays import Complexes, Floats
from identification.errors import FitError
from identification.estimators.estimator import finish
from identification.estimators.gauss_newton import descend
from identification.estimators.time_history import TimeHistoryProblem, baseline_parameters
from identification.fit import Backbone, Mode
from identification.fitting.backbone import backbone, describe_variation
from identification.fitting.model_modes import with_shape
from identification.modal.bands import Band
from identification.modal.choice import MOST_AMBIENT
from identification.modal.pole_set import FEWEST_CYCLES, Poles
from identification.modal.projection import Signals
from identification.modal.selection import find_modes
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.context import MeasuredModes, ModelContext
from identification.models.modal import ModalModel
from identification.models.model import NONE_ACTIVE
from identification.models.motion import Motion
from identification.models.trial import Trial
from identification.uncertainty.optimum import Optimum
from pullback.errors import argument

_FEWEST_SAMPLES = 12
_LONG_RINGING = 30
"""In cycles."""
_NEARLY_ALL = 0.75
"""Modes that alone explain this part of the energy leave no slow swing to miss."""
_NOTABLE = 0.02
"""A mode with less of the energy than this is not warned about, nor are its neighbours' doubts."""
_NOTABLE_AMBIENT = 0.003
_AMBIENT_AS_MISFIT = 0.02
_SWELL = 3.0
"""By this factor ambient vibration may have more power over a window than in its second half."""
_DIED_OUT = 3.0
"""A mode that falls by so many e-foldings in the window is not steady, whatever its error."""


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The modal model fitted to one trial."""

    poles: Poles
    bands: Sequence[Band]

    @classmethod
    def of(cls, trial: Trial, count: int | None = None, expected: int | None = None) -> "ModalFit":
        """Raises FitError if the trial shows no mode."""
        if trial.times is not None:
            raise FitError(
                "Samples at scattered times show no modes to start from. "
                "Give a physical model, with a [model.guess] or [model.bounds] for each unknown."
            )
        if trial.steps < _FEWEST_SAMPLES:
            raise FitError(
                f"The window holds only {trial.steps} samples. Widen it with {argument('window')}."
            )
        poles, bands = find_modes(trial, count, expected)
        swinging = poles.wander & (poles.cycles < FEWEST_CYCLES) & (poles.shares > 0.5)
        swinging &= -poles.values.real < poles.values.imag / 2
        # Slow poles that cancel one another have large shares, and yet are little of the motion.
        swinging &= poles.mode_worth.sum() < _NEARLY_ALL
        # Beside a mode that rings for long, a large slow swing is drift, not a short window.
        brief = all(
            m.pole.imag * trial.duration_s < 2 * np.pi * _LONG_RINGING for m in poles.motions
        )
        if swinging.any() and (not poles.motions or (brief and poles.cycles[swinging].max() > 0.4)):
            raise FitError(
                f"The window holds too few cycles: about {poles.cycles[swinging].max():.1f}, "
                f"where {FEWEST_CYCLES:g} are needed. Widen it with {argument('window')}, "
                "or record for longer."
            )
        if not poles.motions:
            heard = "only mains hum" if poles.hum.any() else "no vibration above the noise"
            raise FitError(
                f"The window holds {heard}, or too few cycles. "
                f"Check {argument('channels')} and {argument('window')}."
            )
        return cls(poles, bands)

    @cached_property
    def harmonics(self) -> Floats | float:
        """What the modes' harmonics add to the channels."""
        nonlinear = self.poles.nonlinear
        return sum((m.samples(slice(1, None)) for m in nonlinear if m.waveform.harmonics), 0.0)

    @cached_property
    def modal_trial(self) -> Trial:
        """For the modal model: less hum, wander and harmonics, and with all its random forcing."""
        trial = self.poles.without(self.poles.hum | self.poles.wander)
        forcing = tuple(each for band in self.bands for each in band.forcing)
        return replace(trial, measured=trial.measured - self.harmonics, forcing=forcing)

    @cached_property
    def physical_trial(self) -> Trial:
        """For a structure, which may explain all but the hum, and with the ambient forcing."""
        forcing = tuple(each for band in self.bands if band.ambient for each in band.forcing)
        return replace(self.poles.without(self.poles.hum), forcing=forcing * (self.ambient > 0))

    @cached_property
    def shares(self) -> Floats:
        """Each mode's part of the weighted energy that is left without hum and wander."""
        poles = self.poles
        whole = left = poles.projection.signals.energy
        if (slow := poles.hum | poles.wander).any():
            left = Signals(poles.without(slow)).energy
        return np.minimum(poles.net_shares * (whole @ poles.weights) / (left @ poles.weights), 1)

    @cached_property
    def ambient(self) -> float:
        """The ambient vibration's RMS over the decay's at the start; 0 if there is none to name."""
        main = self.poles.motions[int(self.poles.mode_shares.argmax())]
        found = max((band.ambient for band in self.bands if band.holds(main)), default=0.0)
        return found * (found > _NOTABLE_AMBIENT)

    @cached_property
    def noise_energy(self) -> Floats:
        """The most of each channel's residual that can be noise, which is broadband and steady.

        A mode's misfit can be broad enough to pass for a floor, but it dies out with the mode.
        """
        poles, steps = self.poles, self.poles.trial.steps
        late = poles.residual[:, steps // 2 :]
        steady = np.vecdot(late, late) * steps / late.shape[1] * (1 + 6 / math.sqrt(steps))
        if self.ambient:
            left = poles.projection.unexplained
            # What rivals the decay itself is further hits or driving, and no longer noise.
            most = poles.noise_energy + MOST_AMBIENT * (poles.projection.signals.energy - left)
            return np.asarray(np.min([left, _SWELL * steady, most], axis=0))
        return np.asarray(np.minimum(poles.noise_energy, steady))

    @cached_property
    def misfit(self) -> float:
        """The part of the weighted energy that the modes leave, noise apart.

        Ambient vibration is noise, but with so few degrees of freedom that a little of it counts.
        """
        poles, projection = self.poles, self.poles.projection
        left = np.maximum(projection.unexplained - self.noise_energy, 0.0)
        left += _AMBIENT_AS_MISFIT * poles.misfit * bool(self.ambient)
        return float(left @ poles.weights / (projection.signals.energy @ poles.weights))

    @property
    def unknowns(self) -> int:
        """How many numbers were fitted."""
        trial, motions = self.poles.trial, self.poles.motions
        per_channel = 2 * len(motions) * (1 + len(trial.loads)) + len(trial.loads) + 2
        return sum(len(m.law.coefficients) for m in motions) + per_channel * len(trial.sensors)

    @cached_property
    def optimum(self) -> Optimum:
        """The same fit as the modal model's, which gives it error bars."""
        poles, projection, trial = self.poles, self.poles.projection, self.modal_trial
        context = ModelContext(
            trial.sensors,
            tuple(load.at for load in trial.loads),
            trials=(trial,),
            motions=(tuple(poles.motions),),
            misfit=self.misfit,
        )
        model = ModalModel.of(context)
        problem = TimeHistoryProblem(model, [trial], [poles.weights], {}, {})
        if trial.loads:
            amplitudes = projection.amplitudes[:, poles.modes].swapaxes(1, 2)
        else:
            amplitudes = np.column_stack([motion.amplitudes[:, 0] for motion in poles.motions])
        start = np.concatenate(
            [
                list(next(model.starts(context)).values()),
                amplitudes.ravel().view(np.float64),
                projection.feedthrough.ravel(),
                poles.baselines.ravel(),
            ]
        )
        start = np.clip(start, problem.lower, problem.upper)
        return Optimum(problem, finish(descend(problem, start, 5, tolerance=0.2)), context)

    @property
    def baselines(self) -> dict[str, float]:
        names = (parameter.name for parameter in baseline_parameters(self.poles.trial))
        return dict(zip(names, self.poles.projection.baselines.ravel().tolist(), strict=True))

    @cached_property
    def measured(self) -> MeasuredModes:
        poles, deflections, spread = _modal_parts(self.optimum)
        std = self.optimum.covariance.std[: 2 * len(poles)]
        return MeasuredModes(
            poles=poles,
            frequency_std=2 * np.pi * std[::2],
            damping_std=std[1::2],
            deflections=deflections,
            deflection_std=np.sqrt((np.abs(spread) ** 2).sum(axis=0) / 2) + 1e-150,
            shares=self.poles.mode_shares,
        )

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        return modes_of_modal_fit(self.optimum, [self])

    def warnings(self, modes: Sequence[Mode]) -> list[str]:
        """Of these measured modes: its own, or those of a joint fit."""
        sentences, undamped, poles = [], list[str](), self.poles
        for number, mode in enumerate(modes, 1):
            name = f"Mode {number} ({mode.frequency_hz:.4g} Hz)"
            at = _nearest(poles.motions, mode.frequency_hz)
            notable = self.shares[at] > _NOTABLE
            lasts = -poles.motions[at].pole.real * poles.trial.duration_s < _DIED_OUT
            if poles.mode_significance[at] < 1 and not notable:
                sentences.append(f"{name} does not stand out of the noise. Ask for fewer modes.")
            elif notable and lasts and mode.damping_ratio < 2 * (mode.damping_ratio_std or 0.0):
                undamped.append(name if len(undamped) == 0 else f"mode {number}")
            if notable and (change := describe_variation(number, mode)):
                sentences.append(change)
            for band in self.bands if notable else ():
                motion = poles.motions[at]
                if band.rival and band.holds(motion) and not motion.law.constant:
                    gaps = np.abs(np.imag(band.rival) - motion.pole.imag)
                    low, high = np.sort(np.abs(band.rival)[np.argsort(gaps)[:2]]) / (2 * np.pi)
                    sentences.append(
                        f"{name} is taken as one mode that changes, but two constant ones at "
                        f"{low:.4g} and {high:.4g} Hz fit as well. If there are two, set "
                        f"{argument('modes')} to {len(modes) + 1}."
                    )
        if undamped:
            verb = "shows" if len(undamped) == 1 else "each show"
            sentences.append(
                f"{', '.join(undamped)} {verb} no decay beyond its error: it may be driven, or be "
                "interference, or need a longer window."
            )
        if self.ambient:
            sentences.append(
                f"Ambient vibration goes on during the decay, at {100 * self.ambient:.2g} % of "
                "its start. The errors allow for it; a larger pull would narrow them."
            )
        return sentences


def _nearest(motions: Sequence[Motion], frequency_hz: float) -> int:
    return int(
        np.argmin([abs(abs(motion.pole) / (2 * np.pi) - frequency_hz) for motion in motions])
    )


def _modal_parts(optimum: Optimum) -> tuple[Complexes, Complexes, Complexes]:
    """The poles; the first trial's deflections (modes, sensors); and their covariance's factor."""
    problem, model = optimum.problem, optimum.problem.model
    assert isinstance(model, ModalModel)
    values = problem.expand(optimum.point)
    first = len(model.parameters)
    poles = model.poles(values[:first], NONE_ACTIVE)[0]
    amplitudes = model.amplitudes(np.vstack([values[first:], optimum.spread[first:].T]))
    # Each source of motion shows the same shape; take the one that shows it most clearly.
    variance = (np.abs(amplitudes[1:]) ** 2).sum(axis=0) + 1e-300
    clearest = (np.abs(amplitudes[0]) ** 2 / variance).sum(axis=0).argmax(axis=0)
    orders = np.array([sensor.order for sensor in problem.trials[0].sensors])
    chosen = amplitudes[:, :, clearest, np.arange(len(poles))].swapaxes(1, 2)
    transfers = np.transpose([sensor.chain.transfer(poles) for sensor in problem.trials[0].sensors])
    deflections = chosen / (transfers * poles[:, None] ** orders)
    return poles, deflections[0], deflections[1:]


def modes_of_modal_fit(optimum: Optimum, fits: Sequence[ModalFit]) -> tuple[Mode, ...]:
    """The modes of a fitted `ModalModel`, with the shapes seen in the first of its trials."""
    poles, deflections, spread = _modal_parts(optimum)
    trial, found = optimum.problem.trials[0], fits[0].poles
    values = optimum.problem.model_values(optimum.point).tolist()
    std: Floats = np.linalg.norm(optimum.spread[: len(values)], axis=1)
    orders = np.array([sensor.order for sensor in trial.sensors])
    amplitudes = np.abs(deflections * poles[:, None] ** orders)
    most = max((fit.poles.motions for fit in fits), key=len)
    modes = []
    for index, motion in enumerate(most):
        same = [each for fit in fits if (each := motion.counterpart(fit.poles.motions, most))]
        first = same[0] if same[0] in found.motions else None
        mode = Mode(
            frequency_hz=values[2 * index],
            frequency_hz_std=float(std[2 * index]),
            damping_ratio=values[2 * index + 1],
            damping_ratio_std=float(std[2 * index + 1]),
            amplitude=None if trial.loads else float(amplitudes[index].max()),
            backbone=None if trial.loads else _backbone(optimum, index, same, found),
            share=float(fits[0].shares[found.motions.index(first)]) if first else 0.0,
            harmonics=_harmonic_ratios(first) if first else {},
        )
        modes.append(with_shape(mode, trial.sensors, deflections[index], spread[:, index]))
    return tuple(sorted(modes, key=lambda mode: mode.frequency_hz))


def _backbone(
    optimum: Optimum, index: int, motions: Sequence[Motion], found: Poles
) -> Backbone | None:
    """None for a constant mode that hardly decays, or that hardly stands out of the noise."""
    model, sensors = optimum.problem.model, found.trial.sensors
    assert isinstance(model, ModalModel)
    values = optimum.problem.model_values(optimum.point)
    spread = optimum.spread[: len(values)]
    if index in model.changing:
        law, slopes = model.law(values, index)
        channel, spread = model.changing[index].channel, slopes.T @ spread
        size = np.zeros(spread.shape[1])
        if not model.pooled:
            # The law is relative to the start, whose own error moves the curve sideways.
            states = [optimum.problem.expand(optimum.point), optimum.spread.T]
            start = model.amplitudes(np.vstack(states)[:, len(values) :])[:, channel, 0, index]
            law, size = law.scaled(abs(start[0]) / law.highest), (start[1:] / start[0]).real
        of_decay, of_frequency = np.max([motion.law.degrees for motion in motions], axis=0).tolist()
        varies = (of_decay > 0, of_frequency > 0)
        return backbone(law, np.vstack([spread, size]), sensors[channel], varies)
    stack = model.poles(values, np.array([2 * index, 2 * index + 1]))[:, index]
    sizes = np.max([np.abs(motion.amplitudes[:, 0]) for motion in motions], axis=0)
    channel, sigma, trial = int(sizes.argmax()), -stack[0].real, found.trial
    if sigma <= 0:
        return None
    # It is seen for as long as one e-folding holds a hundred times the noise's variance.
    seen = math.sqrt(100 * found.spectrum.broadband[channel] * 4 * sigma / trial.rate_hz)
    lowest = max(sizes[channel] * math.exp(-sigma * trial.duration_s), seen)
    if lowest >= sizes[channel]:
        return None
    law = replace(AmplitudeLaw.of_pole(stack[0]), lowest=lowest, highest=float(sizes[channel]))
    slopes = np.array([-stack[1:].real, stack[1:].imag, np.zeros(2)])
    return backbone(
        law, slopes @ spread[2 * index : 2 * index + 2], sensors[channel], (False, False)
    )


def _harmonic_ratios(motion: Motion) -> dict[str, float]:
    if not motion.waveform.harmonics:
        return {}
    channel = np.abs(motion.amplitudes[:, 0]).argmax()
    time_s = np.linspace(0, motion.trial.duration_s, 2048)
    terms = motion.amplitudes[channel, :, None] * motion.waveform.functions(time_s)
    multiples = np.array([1, *(term.multiple for term in motion.waveform.harmonics)])
    return {
        str(multiple): float(
            np.linalg.norm(terms[multiples == multiple].sum(axis=0)) / np.linalg.norm(terms[0])
        )
        for multiple in np.unique(multiples[1:])
    }
