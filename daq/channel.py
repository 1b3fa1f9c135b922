"""One column of a record, and the calibration that gives its raw samples a meaning."""

from dataclasses import dataclass

from daq.errors import SourceError
from daq.units import Quantity, Sensitivity, known_unit


@dataclass(frozen=True)
class Channel:
    """A channel, calibrated in two steps so that the second can be corrected later.

    signal = raw × gain + zero, in `signal_unit`: what the instrument or file says it saw.
    value = signal / sensitivity, in `unit`: what the sensor measured.
    """

    name: str
    signal_unit: str = ""
    """Such as "V", "counts", "g" and so on; empty where the source does not say."""
    gain: float = 1.0
    zero: float = 0.0
    sensitivity: str | None = None
    """Such as "102.3 mV/g"; negative for a sensor mounted backwards."""
    measures: Quantity | None = None
    """What the user says it measures. `quantity` falls back on the unit."""
    limits: tuple[float, float] | None = None
    """The raw values at and beyond which the converter clips, where known."""
    column: int | None = None
    """Its column in the file that it came from, counted from 1, time columns included."""
    delay_s: float = 0.0
    """By how much the instrument's converter or multiplexer makes it lag, where that is known."""
    high_pass_hz: float = 0.0
    """The corner of the instrument's AC coupling; 0 if there is none or it is not known."""
    anti_aliased: bool = False
    """The instrument is known to filter out what lies above half its rate."""

    @property
    def unit(self) -> str:
        """The unit of the calibrated values."""
        if self.sensitivity is None:
            return self.signal_unit
        return Sensitivity.parse(self.sensitivity).unit

    @property
    def quantity(self) -> Quantity | None:
        """What the channel measures, as stated or as its unit implies."""
        unit = known_unit(self.unit)
        return self.measures or (unit.measures if unit else None)

    @property
    def calibration(self) -> tuple[float, float]:
        """(scale, offset) such that value = raw × scale + offset."""
        if self.sensitivity is None:
            return self.gain, self.zero
        try:
            factor = Sensitivity.parse(self.sensitivity).per(self.signal_unit)
        except ValueError as error:
            raise SourceError(f'Channel "{self.name}": {error}.') from None
        return self.gain * factor, self.zero * factor
