"""How far the backbones and their verdicts can be trusted, and what they cost.

python benchmarks/amplitude_laws.py [changing decays] [linear decays]
"""

import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.oscillators import KINDS, Oscillator, linear_decay
from identification.fit import Fit
from identification.fitting.pipeline import fit_trials

NOISES = ("white", "coloured", "ambient")


def changes(fit: Fit) -> bool:
    curves = (mode.backbone for mode in fit.modes if mode.backbone)
    return any(curve.frequency_varies or curve.damping_varies for curve in curves)


def band_coverage(kind: str, seed: int) -> tuple[float, float, Fit]:
    """The parts of the frequency's and the damping's points at which the band holds the truth."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    oscillator = Oscillator.drawn(kind, rng)
    fit = fit_trials([oscillator.trial(rng, 10 ** rng.uniform(-2.3, -1.5))])
    curve = max(fit.modes, key=lambda mode: mode.share).backbone
    hertz, ratio = oscillator.backbone(np.array(curve.amplitude))
    return (
        float(
            np.mean(np.abs(curve.frequency_hz - hertz) < 1.96 * np.array(curve.frequency_hz_std))
        ),
        float(
            np.mean(np.abs(curve.damping_ratio - ratio) < 1.96 * np.array(curve.damping_ratio_std))
        ),
        fit,
    )


def linear_outcome(noise: str, seed: int) -> tuple[bool, bool, bool, bool, bool]:
    """Said to change, a false mode, ambient named, and whether f's and ζ's intervals cover."""
    trial, hertz, ratio = linear_decay(np.random.default_rng([seed, NOISES.index(noise)]), noise)
    fit = fit_trials([trial])
    mode = max(fit.modes, key=lambda mode: mode.share)
    return (
        changes(fit),
        len(fit.modes) > 1,
        fit.ambient is not None,
        abs(mode.frequency_hz - hertz) < 1.96 * mode.frequency_hz_std,
        abs(mode.damping_ratio - ratio) < 1.96 * mode.damping_ratio_std,
    )


def cost_ratio() -> tuple[float, float]:
    """The median CPU seconds for a constant and for a changing mode in 10,000 samples."""
    constant = Oscillator(5.0, 0.004)
    seconds = []
    for oscillator in (constant, replace(constant, spring=lambda x: x + 0.1 * x**3, drag=0.004)):
        times = []
        for seed in range(15):
            trial = oscillator.trial(np.random.default_rng(seed), 0.01, per_cycle=100)
            began = time.process_time()
            fit_trials([trial])
            times.append(time.process_time() - began)
        seconds.append(float(np.median(times)))
    return seconds[0], seconds[1]


def main(changing: int = 200, linear: int = 500) -> None:
    print("kind      band holds f, ζ   false modes  laws named")
    for kind in KINDS if changing else ():
        *covered, fits = zip(
            *(band_coverage(kind, seed) for seed in range(changing // 4)), strict=True
        )
        laws = (max(fit.modes, key=lambda mode: mode.share).backbone.damping_law for fit in fits)
        print(
            f"{kind:9} {np.mean(covered[0]):6.1%} {np.mean(covered[1]):6.1%}"
            f"{sum(len(fit.modes) > 1 for fit in fits):12}      ",
            dict(Counter(law and law.name for law in laws).most_common()),
        )
    print("noise     decays  change  false mode  ambient named  intervals cover f, ζ")
    for noise in NOISES if linear else ():
        outcomes = np.array([linear_outcome(noise, seed) for seed in range(-(-linear // 3))])
        counts, parts = outcomes.sum(axis=0), outcomes.mean(axis=0)
        print(
            f"{noise:9} {len(outcomes):6} {counts[0]:7} {counts[1]:11} {counts[2]:14}"
            f" {parts[3]:14.1%} {parts[4]:6.1%}"
        )
    constant_s, changing_s = cost_ratio()
    print(
        f"constant {1e3 * constant_s:.0f} ms, changing {1e3 * changing_s:.0f} ms: "
        f"{changing_s / constant_s:.1f} times"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
