"""Example 2 of Katafygiotis, Papadimitriou and Lam: a bridge on springs, measured at midspan.

    python examples/katafygiotis_2.py [GROUND_MOTION] [--emcee] [--out FOLDER]

The paper uses El Centro. Give that record as any file that Pullback reads; by default a synthetic
one stands in. The paper gives neither span nor damping: here the four elements are 0.7 m long and
the damping is 2 %, so its coefficients of variation are a guide and no more.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from katafygiotis import (
    BRIDGE_PEAKS,
    bridge,
    bridge_peaks,
    distance,
    ground_motion,
    identified_bridge,
    sampled_bridge,
)

PAPER = {
    "theta3": 0.25,
    "theta4": 0.06,
    "displacement at A": 0.18,
    "rotation at A": 0.02,
    "moment at A": 0.25,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    parser.add_argument("--emcee", action="store_true", help="compare with emcee, if installed")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the rig and files")
    arguments = parser.parse_args()
    example = bridge(ground_motion(arguments.ground_motion))
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.out:
            arguments.out.mkdir()
        fit, prediction = identified_bridge(example, arguments.out or Path(scratch))
    posterior = fit.posterior
    print(f"{fit.identifiability.verdict}: a manifold of dimension {posterior.dimension},", end=" ")
    print(f"{posterior.evaluations} evaluations")
    print(*fit.identifiability.explanation, *posterior.advice, sep="\n")

    ours = {name: (posterior.samples[name], posterior.weights) for name in example.names}
    ours |= zip(BRIDGE_PEAKS, (r.peak_samples for r in prediction.responses[1:]), strict=True)
    theirs = {}
    if arguments.emcee:
        thetas = sampled_bridge(example, [fit.parameters[n].value for n in example.names], 4000)
        theirs = dict(zip(ours, np.hstack([thetas, bridge_peaks(example, thetas)]).T, strict=True))
    print(f"\n{'':18}{'mean':>10}{'COV':>9}{'paper':>7}", "  distance from emcee" * bool(theirs))
    for name, (values, weights) in ours.items():
        mean = np.average(values, weights=weights)
        variation = np.sqrt(np.cov(values, aweights=weights)) / mean
        line = f"{name:18}{mean:10.4g}{variation:9.4f}{PAPER.get(name, ''):>7}"
        if theirs:
            line += f"{distance((values, weights), (theirs[name], np.ones(len(thetas)))):8.3f}"
        print(line)
