"""What the energy of undisturbed motion tells, cycle by cycle: is it a decay, and is it over?"""

import numpy as np

from daq.trigger.history import Floats
from daq.trigger.motion import SPENT
from daq.trigger.prediction import quantile, running_maximum, running_mean
from daq.trigger.ringing import FEWEST_CYCLES


def tapered_energy(values: Floats) -> float:
    """The variance under a Hann taper, which does not ripple with the phase at the ends."""
    taper = np.hanning(values.shape[1] + 2)[1:-1]
    taper /= taper.sum()
    return float(((values - (values @ taper)[:, None]) ** 2).sum(axis=0) @ taper)


def falls(values: Floats, noise: float) -> bool:
    """Whether the second half has less energy than the first, by more than noise explains."""
    half = values.shape[1] // 2
    early, late = tapered_energy(values[:, :half]), tapered_energy(values[:, -half:])
    scatter = np.sqrt(6 * noise * (early + late) / half)
    return bool(early - late > 0.01 * early + 4 * scatter)


def tone(values: Floats, energy: Floats, period: float, noise: float) -> tuple[bool, bool]:
    """Whether one sinusoid holds more of the first cycles than white noise, or any noise, would.

    Smooth noise, such as handling, has only a few free values a cycle, so it is the harder to
    rule out. But it does not die away.
    """
    cycle = values.shape[1] - len(energy) + 1
    alive = np.flatnonzero(energy >= min(max(4 * noise, SPENT * energy[0]), energy[0] / 2))
    size = min(max(round(8 * period), 96), int(alive[-1]) + cycle)
    level = energy[np.clip(np.arange(size) - cycle // 2, 0, len(energy) - 1)]
    values = values[:, :size] - values[:, size // 2 : size].mean(axis=1, keepdims=True)
    values = values / np.sqrt(level + energy[0] / 100)
    lines = np.abs(np.fft.rfft(values, 4 * size)) ** 2
    near = slice(int(4 * size / period / 1.2), int(4 * size / period * 1.2) + 2)
    share = 2 * lines[:, near].sum(axis=0).max() / size / (values**2).sum()
    smooth = size if energy[-1] < energy[0] / 20 else min(size, 6 * size / period)
    # The chance that noise of n free values puts this share into one line is (1 − share)^(n/2 − 1).
    white, any_noise = (max(1 - share, 0.01) ** (n / 2 - 1) < 1e-6 for n in (size, smooth))
    return bool(white and share > 0.15), bool(any_noise)


def exhausted(
    energy: Floats, noise: float, background: float, cycle: int
) -> tuple[int, bool] | None:
    """The first sample after which waiting would teach little, and whether the motion stuck.

    `energy` is the variance of the cycle from each sample on. What a sample at age t tells about
    a frequency or a damping goes as t² E, and what a doubling of the age tells, as t³ E. For one
    mode that peaks at σt = 1.5, and is down to an eighth at σt = 4, with 98 % gathered. A weak,
    slow mode keeps it up, and so gets its time. Means over the last quarter bridge beats.

    Hum and ambient vibration would keep it up for ever. So it also ends where it levels off at
    the `background` that was there before.
    """
    ages = np.arange(1, len(energy) + 1)
    since = ages * 3 // 4
    sums = np.concatenate([[0], np.cumsum(energy)])
    recent = np.maximum((sums[ages] - sums[since]) / (ages - since), energy.min())
    loudest = np.maximum.accumulate(recent)
    gain = (ages + cycle / 2) ** 3 * np.maximum(recent - noise, 0)
    learnt = (gain < np.maximum.accumulate(gain) / 8) & (recent - noise < (loudest - noise) / 10)
    floor = max(background, noise)
    level = (recent[np.maximum(since - 1, 0)] / recent) ** 8 < loudest / recent
    drowned = level & (recent < 1.5 * floor) & (recent - floor < (loudest - floor) / 50)
    over = (learnt | drowned & (loudest > 2 * floor)) & (ages > cycle)
    if not over.any():
        return None
    end = int(over.argmax())
    if energy[end] < recent[end] / 10:
        return int(np.flatnonzero(energy[:end] > recent[end] / 3)[-1]) + cycle, True
    # The samples that came while nobody looked are as good as the last ones.
    return (len(energy) if 2 * len(energy) < 3 * end else end) + cycle, False


def touched(energy: Floats, noise: float, cycle: int) -> int | None:
    """Where the amplitude starts to change far faster than it has lately, as under a hand.

    About the null of a beat, or before the stop by friction, the amplitude follows a line, and
    the share by which it changes in two cycles at most doubles in two cycles.
    """
    if len(energy) < 8 * cycle:
        return None
    hop = max(cycle // 2, 1)
    amplitude = np.sqrt(running_mean(energy, cycle)[::hop] + 4 * noise + 3 * SPENT * energy[0])
    ratio = amplitude[4:] / amplitude[:-4]
    change = 1 - np.minimum(ratio, 1 / ratio)
    lately = running_maximum(np.concatenate([np.zeros(31), change[2:-4]]), 32)[2:]
    sudden = np.flatnonzero(change[8:] > np.maximum(3 * lately, lately + 0.2))
    return (int(sudden[0]) + 8) * hop + 2 * cycle if len(sudden) else None


def swell(energy: Floats, noise: float, cycle: int) -> tuple[int, int] | None:
    """The first trough from which the energy doubles, and the crest that follows."""
    if len(energy) < 6 * cycle:
        return None
    smooth = running_mean(energy, 2 * cycle)
    risen = smooth > 2 * np.minimum.accumulate(smooth) + 4 * noise + smooth[0] / 100
    if not risen.any():
        return None
    rise = int(risen.argmax())
    falling = np.flatnonzero(np.diff(smooth[rise::cycle]) < 0)
    crest = rise + int(falling[0] + 1) * cycle if len(falling) else len(smooth)
    return int(smooth[:rise].argmin()) + 2 * cycle, crest


def outlasts_a_pulse(energy: Floats, floor: float, cycle: int) -> bool:
    """Whether the motion is still above the noise in its second cycle."""
    later = energy[(FEWEST_CYCLES - 1) * cycle :]
    return bool(len(later) and later.max() > max(1.5 * floor, 10 * SPENT * energy[0]))


def knee(energy: Floats, cycle: int, *, from_rest: bool) -> int | None:
    """Where a steady amplitude turns into a falling one, as when forcing at resonance stops.

    Friction and beats bend an envelope too, but smoothly: a corner must beat a parabola. Resonance
    builds up slowly, so motion that leaps from rest must stay level for long to count.
    """
    if len(energy) < 10 * cycle:
        return None
    amplitude = np.sqrt(running_mean(energy, 2 * cycle)[::cycle])
    low = np.flatnonzero(amplitude < amplitude[0] / 2)
    amplitude = amplitude[: low[0] + 1] if len(low) else amplitude
    size = len(amplitude)
    if size < 8 or not amplitude.all():
        return None
    level = np.log(amplitude)
    level -= level.mean()
    # Least squares of a hinge max(t − k, 0) at every k, by sums taken from the end.
    after = np.arange(size - 1, 0, -1.0)
    total = after * (after + 1) / 2
    products = np.cumsum(np.cumsum(level[::-1]))[-2::-1]
    explained = products**2 / (total * (2 * after + 1) / 3 - total**2 / size)
    corner = int(explained.argmax())
    if corner < 4 or products[corner] > 0 or explained[corner] < 0.9 * (level @ level):
        return None
    if from_rest and (corner < 20 or np.ptp(level[:corner]) > 0.05):
        return None
    basis = np.vander(np.linspace(-1, 1, size), 3)
    smooth = level - basis @ np.linalg.solve(basis.T @ basis, basis.T @ level)
    if level @ level - explained[corner] > smooth @ smooth / 2:
        return None
    return (corner + 2) * cycle  # Late rather than early.


def pulled_aside(values: Floats, cycle: int, amplitude: float) -> int | None:
    """Where the centre of the motion starts to leave its line, as the next pull begins."""
    if values.shape[1] < 6 * cycle:
        return None
    centre = running_mean(running_mean(values, cycle), cycle)
    half = centre.shape[1] // 2
    first, second = (np.median(part, axis=1) for part in np.split(centre[:, : half // 2 * 2], 2, 1))
    along = (np.arange(centre.shape[1]) - half / 4) / (half / 2)
    away = np.sqrt(((centre - first[:, None] - np.outer(second - first, along)) ** 2).sum(axis=0))
    usual = quantile(away[:half], 0.9)
    far = np.flatnonzero(away[half:] > max(amplitude / 4, 6 * usual))
    if not len(far):
        return None
    near = np.flatnonzero(away[: half + far[0]] <= max(amplitude / 50, 2 * usual))
    return int(near[-1]) + cycle
