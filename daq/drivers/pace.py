"""Whether a stream keeps the rate that its record states, and whether that rate is high enough."""

from collections.abc import Iterator

from daq.drivers.driver import Caution

_STRETCH_S = 2.0
_CLOCK_ERROR = 0.003
_DELAY_ERROR_S = 0.02
_COARSEST_TICK_S = 0.002
# Small frames and beams have modes up to about half of this.
_LOW_RATE_HZ = 50.0
_NOTICEABLE_JITTER = 0.1


def rates_agree(ratio: float, span_s: float, error_s: float = _DELAY_ERROR_S) -> bool:
    """Whether a rate timed over this span, as a ratio to the stated one, may be 1."""
    return abs(ratio - 1) <= _CLOCK_ERROR + error_s / span_s


def aliasing(rate_hz: float) -> Iterator[str]:
    """The warning, if one is due, for a sensor that has no anti-aliasing filter."""
    if rate_hz < _LOW_RATE_HZ:
        yield Caution(
            f"At {rate_hz:.3g} Hz, a mode above {rate_hz / 2:.3g} Hz is aliased: it shows at a "
            "false, lower frequency, with a small error bar. Raise the sensor's rate."
        )


def unevenness(jitter: float) -> Iterator[str]:
    """The note, if one is due, on timestamps that scatter by this many intervals."""
    if jitter > _NOTICEABLE_JITTER:
        yield f"The samples are uneven by {jitter:.0%} of their interval, but taken as even."


class PaceWatch:
    """Follows the times of a stream's samples, and warns once if they leave its rate.

    A sample can be late but never early, so each stretch is timed by its least delayed sample.
    """

    def __init__(self, rate_hz: float, remedy: str, *, stamped: bool = False) -> None:
        """The times are those of arrival, or if `stamped` the sensor's own."""
        self._rate_hz, self._remedy = rate_hz, remedy
        self._error_s = 1 / rate_hz + (_COARSEST_TICK_S if stamped else _DELAY_ERROR_S)
        self._warned = False
        self.restart()

    def restart(self) -> None:
        """Forget the times so far, as after a gap."""
        self._stretch: list[tuple[float, float]] = []
        """For some of its samples: (the delay, the time by the stated rate)."""
        self._previous: tuple[float, float] | None = None

    def warning(self, index: int, time_s: float) -> str:
        """Take the time of the sample with this index. Mostly the answer is ""."""
        due_s = index / self._rate_hz
        self._stretch.append((time_s - due_s, due_s))
        if self._warned or due_s - self._stretch[0][1] < _STRETCH_S:
            return ""
        previous, promptest = self._previous, min(self._stretch)
        self._previous, self._stretch = promptest, []
        if previous is None or (span_s := promptest[1] - previous[1]) <= 0:
            return ""
        ratio = span_s / max(span_s + promptest[0] - previous[0], 1e-9)
        self._warned = not rates_agree(ratio, span_s, self._error_s)
        return self._warned * (
            f"Near {promptest[1]:.0f} s the samples came at {ratio * self._rate_hz:.4g} Hz, not "
            f"{self._rate_hz:.4g} Hz, so frequencies there are about {abs(1 / ratio - 1):.1%} too "
            f"{'high' if ratio < 1 else 'low'}. {self._remedy}"
        )
