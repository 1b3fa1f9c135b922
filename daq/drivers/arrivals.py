"""A stream's rate by this computer's clock."""

import numpy as np
from numpy.typing import NDArray


def arrival_rate(arrivals_s: NDArray[np.float64]) -> tuple[float, float]:
    """(rate in Hz, seconds between the two samples that fix it) of consecutive samples.

    Buffers and a busy computer make samples late, never early. So the rate is the slope of the line
    that no arrival lies below, through the promptest sample near either end.
    """
    numbers, third = np.arange(len(arrivals_s)), len(arrivals_s) // 3
    if not third:
        return np.nan, 0.0
    early, late = 0, len(arrivals_s) - 1
    for _ in range(8):
        delays = arrivals_s - numbers * (arrivals_s[late] - arrivals_s[early]) / (late - early)
        early = int(np.argmin(delays[:third]))
        late = len(delays) - third + int(np.argmin(delays[-third:]))
    span_s = float(arrivals_s[late] - arrivals_s[early])
    return ((late - early) / span_s, span_s) if span_s > 0 else (np.nan, 0.0)
