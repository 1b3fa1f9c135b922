"""The upper tail of χ². SciPy has it, but takes far longer to import than a fit takes."""

import math
from functools import cache

_NEWTON_STEPS = 12


@cache
def passed_by_chance(freedom: int, chance: float) -> float:
    """The χ² that is exceeded with this small probability."""
    surprise = -math.log(chance)
    # Newton's method on the logarithm of the tail, from the Laurent-Massart bound above it.
    half = freedom / 2 + math.sqrt(freedom * surprise) + surprise
    for _ in range(_NEWTON_STEPS):
        # The tail is Σ x^a e^(−x) / Γ(a + 1) at x = χ² / 2, over a = freedom / 2 − 1, − 2… ≥ 0.
        powers = [freedom / 2 - 1 - step for step in range((freedom + 1) // 2)]
        terms = [math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in powers]
        tail = sum(terms[: freedom // 2]) + freedom % 2 * math.erfc(math.sqrt(half))
        half += (step := math.log(tail / chance) * tail / terms[0])
        if abs(step) < 1e-9:
            break
    return 2 * half
