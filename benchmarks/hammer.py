"""The five public hits of pyFRF's example, pooled: their modes, and H1 beside SciPy's.

    python benchmarks/hammer.py

The reference frequencies are those on which an LSCF fit and single decays agree.
"""

from pathlib import Path

import numpy as np
from scipy import signal

import pullback

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/hammer/five-hits"
REFERENCE_HZ = (810.3, 900.0, 2640.3, 3669, 4127.9, 4163.6, 4391.8, 5969, 6077.2)


def main():
    (fit,) = pullback.identify(FOLDER, joint=True)
    print(f"{len(fit.modes)} modes from {len(fit.windows)} of {len(fit.hits)} hits")
    for hertz in REFERENCE_HZ:
        mode = min(fit.modes, key=lambda mode: abs(mode.frequency_hz - hertz))
        print(f"{hertz:7}  {mode.frequency_hz:9.2f} ± {mode.frequency_hz_std:.2f} Hz")
    hits = [np.load(path) for path in sorted(FOLDER.glob("*.npy"))]
    _, force, motion = np.hstack(hits)
    blocks = {"window": "boxcar", "nperseg": hits[0].shape[1], "noverlap": 0, "detrend": False}
    h1 = signal.csd(force, motion, **blocks)[1] / signal.welch(force, **blocks)[1]
    coherence = signal.coherence(force, motion, **blocks)[1]
    (own,) = fit.frequency_responses
    print(f"H1 differs from SciPy's by at most {np.abs(own.h1 / h1[1:] - 1).max():.1g}")
    print(f"The coherence differs by at most {np.abs(own.coherence - coherence[1:]).max():.1g}")


if __name__ == "__main__":
    main()
