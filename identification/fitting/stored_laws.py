"""The modal model of a finished fit, with its laws, set up for another decay."""

from dataclasses import replace

import numpy as np

from identification.fit import Backbone, Fit, pole_of
from identification.fitting.measured_modes import ModalFit
from identification.models.amplitude_law import AmplitudeLaw
from identification.models.changing_mode import ChangingMode
from identification.models.context import ModelContext
from identification.models.modal import ModalModel
from identification.models.motion import Motion, Waveform
from identification.models.setup import Setup
from identification.models.trial import Trial

_BEYOND = 1.1


def has_laws(fit: Fit) -> bool:
    return fit.model == "modal" and any(" law " in name for name in fit.parameters)


def with_laws(fit: Fit, trial: Trial) -> Setup:
    """All its parameters are held. The trial's own modes say where on each law it starts."""
    measured = ModalFit.of(trial, expected=len(fit.modes)).poles.motions
    names = [sensor.name for sensor in trial.sensors]
    motions, changing, notes = [], {}, []
    for index, mode in enumerate(fit.modes):
        law = AmplitudeLaw.of_pole(pole_of(mode.frequency_hz, mode.damping_ratio))
        seen = min(measured, key=lambda motion: abs(motion.pole.imag - law.frequency[0]))
        motions.append(Motion(Waveform(law), seen.amplitudes[:, :1], trial))
        degrees = [
            sum(name.startswith(f"{kind}{index + 1} law ") for name in fit.parameters)
            for kind in ("zeta", "f")
        ]
        if (curve := mode.backbone) is None or not any(degrees):
            continue
        # Runs of one test may have the same sensors under other names.
        channel = (names if curve.channel in names else list(fit.channels)).index(curve.channel)
        channel, law = min(channel, len(names) - 1), _law_of(curve, *degrees)
        changing[index] = ChangingMode.of(law, channel, [(law.highest, trial.duration_s)])
        if abs(seen.amplitudes[channel, 0]) > _BEYOND * law.highest:
            notes.append(
                f"Mode {index + 1} starts above the amplitudes that its laws were fitted to."
            )
    context = ModelContext(trial.sensors, trials=(trial,), motions=(tuple(motions),))
    model = ModalModel(len(motions), context, changing, pooled=True)
    return Setup(model, replace(context, known=next(model.starts(context))), False, tuple(notes))


def _law_of(curve: Backbone, decay: int, frequency: int) -> AmplitudeLaw:
    """A backbone's points are its law's own values, and more than it has coefficients."""
    amplitude = np.array(curve.amplitude)
    poles = np.array(list(map(pole_of, curve.frequency_hz, curve.damping_ratio)))
    law = AmplitudeLaw(np.zeros(decay + 1), np.zeros(frequency + 1), amplitude[-1], amplitude[0])
    return law.through(amplitude, poles, np.ones(len(amplitude)))
