"""How long a job has left."""

_LEAST_S = 1.0
"""A rate seen for less time than this says little."""


class Forecast:
    """From the mean rate since the part that is done last began to rise."""

    def __init__(self) -> None:
        self._first = self._latest = (0.0, 2.0)

    def words(self, fraction: float | None, now_s: float) -> str:
        """Such as "about 12 s left"; empty until that can be told."""
        if fraction is None or fraction < self._latest[1]:
            self._first = self._latest = (now_s, 2.0 if fraction is None else fraction)
        elif fraction > self._latest[1]:
            self._latest = (now_s, fraction)
        (first_s, first), (latest_s, latest) = self._first, self._latest
        if latest_s - first_s < _LEAST_S:
            return ""
        left_s = (1 - latest) * (latest_s - first_s) / (latest - first) - (now_s - latest_s)
        amount = f"{max(left_s, 1):.0f} s" if left_s < 100 else f"{left_s / 60:.0f} min"
        return f"about {amount} left"
