"""Which of a sample's values each of the rig's channels is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from daq.drivers.settings import ChannelSettings, distinct_inputs

_NUMBERED = re.compile(r"(\D+)\d+")


@dataclass(frozen=True)
class Fields:
    """The values of a sample."""

    labels: tuple[str, ...]
    """In lower case, or "" for a value with none."""
    timestamp: int | None
    """The place of the one that is a time or a count."""

    @property
    def signals(self) -> list[int]:
        """The places of the others."""
        return [place for place in range(len(self.labels)) if place != self.timestamp]

    def all_channels(self) -> list[ChannelSettings]:
        """A channel for each signal, named by the labels if those are all distinct."""
        names = [self.labels[place] for place in self.signals] or [""]
        named = all(names) and len(set(names)) == len(names)
        return [
            ChannelSettings(name=name if named else f"ch{n}") for n, name in enumerate(names, 1)
        ]

    def places_of(self, channels: Sequence[ChannelSettings]) -> list[int]:
        """Each channel's place. ValueError for one that is absent or ambiguous."""
        return distinct_inputs(channels, self._place_of)

    def _place_of(self, channel: ChannelSettings, number: int) -> int:
        written = " ".join(str(channel.input).casefold().split())
        if channel.input is None:
            places = self.signals[number : number + 1]
        else:
            places = self._labelled(written) or self._counted(written, channel.input_index(number))
        if len(places) > 1:
            choices = " or ".join(f'"{self.labels[place]}"' for place in places)
            raise ValueError(
                f'the input "{channel.input}" of "{channel.name}" is ambiguous: it could be '
                f"{choices}. Give the whole label, or its place from 1"
            )
        if not places or places[0] not in self.signals:
            names = [self.labels[place] for place in self.signals]
            offered = ", ".join(names) if names and all(names) else f"{len(names)} value(s)"
            raise ValueError(
                f'channel "{channel.name}" is not in what it sends: '
                f"{'a timestamp and ' * (self.timestamp is not None)}{offered}. "
                "Correct its input, or timestamp"
            )
        return places[0]

    def _labelled(self, written: str) -> list[int]:
        """The values with this label, or else with a label that ends in these words."""
        places = range(len(self.labels))
        return [place for place in places if self.labels[place] == written] or [
            place for place in places if self.labels[place].endswith(f" {written}")
        ]

    def _counted(self, written: str, index: int | None) -> list[int]:
        """The value at this index, after any leading timestamp."""
        stems = {match[1] for label in self.labels if (match := _NUMBERED.fullmatch(label))}
        # Among a1, a2 and a3, "a0" is a wrong label rather than the first place.
        if index is None or ((match := _NUMBERED.fullmatch(written)) and match[1] in stems):
            return []
        return [index + (self.timestamp == 0)]
