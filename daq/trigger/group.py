"""Makes one decay of the lines that a release sets ringing."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from daq.trigger.decay import Decay, Ending
from daq.trigger.neighbours import MAIN
from daq.trigger.release import SAME_INSTANT


@dataclass(eq=False)
class Group:
    """The lines of one release."""

    lines: list[Decay]
    tried: list[float] = field(default_factory=list)
    """The periods that have been followed."""

    def add(self, line: Decay) -> None:
        self.lines.append(line)
        for derived in ("whole", "energy", "main", "core"):
            vars(self).pop(derived, None)

    @cached_property
    def whole(self) -> Decay:
        """The slowest main line sets the time scale, and the longest-lived the end."""
        first = self.lines[0]
        timed = [line for line in self.main if line.jolted]
        slowest = max([first, *timed], key=lambda line: line.period)
        last = max(self.main, key=lambda line: line.period)
        if last.ending != Ending.DISTURBED:
            last = max(self.lines, key=lambda line: line.stop)
        # A faster line places the same instant better.
        row = slowest.row if slowest.row < first.row - SAME_INSTANT * slowest.period else first.row
        return replace(
            slowest,
            row=row,
            free=max(first.free, slowest.free),
            stop=last.stop,
            period=max(line.period for line in self.main),
            life=max(line.life for line in self.main),
            energy=self.energy,
            ending=last.ending,
            fall=last.fall,
        )

    @cached_property
    def energy(self) -> float:
        return max(line.energy for line in self.lines)

    @cached_property
    def main(self) -> list[Decay]:
        return [line for line in self.lines if line.energy >= MAIN * self.energy]

    @cached_property
    def core(self) -> tuple[int, int]:
        """The rows that are surely its own: a faint line may outlast the next release."""
        return self.whole.row, max(line.stop for line in self.main)
