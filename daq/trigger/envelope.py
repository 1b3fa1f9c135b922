"""What the energy of undisturbed motion tells, cycle by cycle: is it a decay, and is it over?"""

import numpy as np

from daq.trigger.history import Floats
from daq.trigger.motion import SPENT
from daq.trigger.prediction import quantile, running_mean
from daq.trigger.ringing import FEWEST_CYCLES


def tapered_energy(values: Floats) -> float:
    """The variance under a Hann taper, which does not ripple with the phase at the ends."""
    taper = np.hanning(values.shape[1] + 2)[1:-1]
    taper /= taper.sum()
    return float((values**2).sum(axis=0) @ taper - ((values @ taper) ** 2).sum())


def falls(values: Floats, noise: float) -> bool:
    """Whether the second half has less energy than the first, by more than noise explains."""
    half = values.shape[1] // 2
    early, late = tapered_energy(values[:, :half]), tapered_energy(values[:, -half:])
    scatter = np.sqrt(6 * noise * (early + late) / half)
    return bool(early - late > 0.01 * early + 4 * scatter)


def rings(values: Floats, energy: Floats, period: float, noise: float) -> bool:
    """Whether one sinusoid near this period holds much of the first cycles, once they are level."""
    cycle = values.shape[1] - len(energy) + 1
    alive = np.flatnonzero(energy >= min(max(4 * noise, SPENT * energy[0]), energy[0] / 2))
    size = min(max(round(8 * period), 96), int(alive[-1]) + cycle)
    level = energy[np.clip(np.arange(size) - cycle // 2, 0, len(energy) - 1)]
    values = values[:, :size] - values[:, size // 2 : size].mean(axis=1, keepdims=True)
    values = values / np.sqrt(level + energy[0] / 100)
    lines = np.abs(np.fft.rfft(values, 4 * size)) ** 2
    near = slice(int(4 * size / period / 1.2), int(4 * size / period * 1.2) + 2)
    share = 2 * lines[:, near].sum(axis=0).max() / size / (values**2).sum()
    # The chance that white noise puts this share into one line is (1 − share)^(size / 2 − 1).
    return bool(share > 0.15 and max(1 - share, 0.01) ** (size / 2 - 1) < 1e-6)


def exhausted(energy: Floats, noise: float, background: float, cycle: int) -> int | None:
    """The first sample after which waiting would teach little, or None if there is none yet.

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
    recent = (sums[ages] - sums[since]) / (ages - since) + 1e-12 * energy[0]
    loudest = np.maximum.accumulate(recent)
    gain = (ages + cycle / 2) ** 3 * np.maximum(recent - noise, 0)
    learnt = (gain < np.maximum.accumulate(gain) / 8) & (recent - noise < (loudest - noise) / 10)
    floor = max(background, noise)
    level = (recent[np.maximum(since - 1, 0)] / recent) ** 8 < loudest / recent
    drowned = level & (recent < 1.5 * floor) & (recent - floor < (loudest - floor) / 10)
    over = (learnt | drowned & (loudest > 2 * floor)) & (ages > cycle)
    if not over.any():
        return None
    end = int(over.argmax())
    # Friction stops a structure dead. What follows is no part of the decay.
    moving = np.flatnonzero(energy[: end + 1] > SPENT / 10 * loudest[end])
    return end + cycle if moving[-1] == end else int(moving[-1]) + cycle // 2


def smothered(energy: Floats, noise: float, cycle: int) -> int | None:
    """Where the amplitude starts to fall far faster than it ever did, as under a hand.

    Towards the null of a beat, or the stop by friction, the amplitude falls along a line, and
    the share lost in two cycles at most doubles in two cycles.
    """
    if len(energy) < 8 * cycle:
        return None
    hop = max(cycle // 2, 1)
    amplitude = np.sqrt(running_mean(energy, cycle)[::hop] + 1e-12 * energy[0])
    lost = 1 - amplitude[4:] / amplitude[:-4]
    worst = np.maximum.accumulate(np.abs(lost))[2:-6]
    clear = amplitude[8:-4] ** 2 > max(25 * noise, 10 * SPENT * energy[0])
    sudden = np.flatnonzero((lost[8:] > np.maximum(3 * worst, worst + 0.2)) & clear)
    return (int(sudden[0]) + 8) * hop + 2 * cycle if len(sudden) else None


def swells(energy: Floats, noise: float, cycle: int) -> int | None:
    """The first crest after the energy has doubled from a trough, or None if it never does."""
    if len(energy) < 6 * cycle:
        return None
    smooth = running_mean(energy, 2 * cycle)
    trough = np.minimum.accumulate(smooth)
    risen = np.flatnonzero(smooth > 2 * trough + 4 * noise + smooth[0] / 100)
    if not len(risen):
        return None
    falling = np.flatnonzero(np.diff(smooth[risen[0] :: cycle]) < 0)
    return int(risen[0] + falling[0] * cycle) + cycle if len(falling) else len(smooth)


def outlasts_a_pulse(energy: Floats, floor: float, cycle: int) -> bool:
    """Whether the motion is still above the noise in its second cycle."""
    later = energy[(FEWEST_CYCLES - 1) * cycle :]
    return bool(len(later) and later.max() > max(1.5 * floor, 10 * SPENT * energy[0]))


def knee(energy: Floats, cycle: int) -> int | None:
    """Where a steady amplitude turns into a falling one, as when forcing at resonance stops.

    Friction and beats bend an envelope too, but smoothly: a corner must beat a parabola.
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
    if corner < 4 or products[corner] > 0:
        return None
    basis = np.vander(np.linspace(-1, 1, size), 3)
    smooth = level - basis @ np.linalg.solve(basis.T @ basis, basis.T @ level)
    if level @ level - explained[corner] > smooth @ smooth / 2:
        return None
    return corner * cycle + 3 * cycle // 2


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
