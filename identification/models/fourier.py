"""Lengths for NumPy's FFT. SciPy has these too, but takes longer to import than a fit takes."""

from functools import lru_cache


@lru_cache(maxsize=256)
def fast_length(least: int) -> int:
    """The smallest 2ᵃ 3ᵇ 5ᶜ that is at least `least`."""
    odd = (
        3**threes * 5**fives
        for threes in range(least.bit_length())
        for fives in range(least.bit_length() // 2 + 1)
    )
    return min((part << (-(-least // part) - 1).bit_length() for part in odd), default=1)
