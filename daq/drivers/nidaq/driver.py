"""The driver for a continuous NI-DAQmx task."""

import math
from collections.abc import Sequence
from contextlib import suppress

import nidaqmx.errors
import numpy as np

from daq.drivers.conversation import Conversation
from daq.drivers.driver import Block, BlockFlag, Driver, Stream, clipping
from daq.drivers.nidaq.inputs import add_inputs, channels_of, describe_inputs
from daq.drivers.nidaq.session import Session, explained
from daq.drivers.nidaq.settings import NidaqSettings
from daq.drivers.nidaq.task import Task
from daq.drivers.settings import ChannelSettings
from daq.drivers.settling import Settling
from daq.errors import InstrumentError

_BLOCK_S = 0.05
_SILENCE_S = 5.0


class NidaqDriver(Driver):
    """Reads blocks of a fixed size, and restarts the task after an overflow."""

    def __init__(
        self,
        settings: NidaqSettings,
        channels: Sequence[ChannelSettings],
        conversation: Conversation,
    ) -> None:
        self._settings, self._conversation = settings, conversation
        self._wanted = tuple(channels) or (ChannelSettings(name="ai0"),)
        self._is_open = False

    @staticmethod
    def find_attached() -> dict[str, str]:
        with explained("NI-DAQmx", None):
            try:
                return {
                    device.name: f"{device.product_type}, {inputs} inputs"
                    for device in Session(None).system().devices
                    if (inputs := len(device.ai_physical_chans))
                }
            except (nidaqmx.errors.DaqNotFoundError, nidaqmx.errors.DaqNotSupportedError):
                raise InstrumentError(
                    "NI devices need the NI-DAQmx driver, which is not installed."
                ) from None

    def open(self) -> Stream:
        settings = self._settings
        self._task = task = self._conversation.connect(Task, settings.address, settings.server)
        self._is_open = True
        added = add_inputs(task, settings, self._wanted)
        self._block_rows = 2 * math.ceil(_BLOCK_S * task.set_clock(settings.rate) / 2)
        rate_hz = task.commit(self._block_rows * max(round(settings.buffer / _BLOCK_S), 4))
        inputs = task.inputs()
        task.start()
        self._started_at = self._received_at = self._conversation.now_s
        self._next = self._task_first = 0
        self._gap = ""
        coupled = [column for column, actual in enumerate(inputs) if actual["coupling"] == "AC"]
        self._settling = Settling(rate_hz, coupled, settings.settle)
        notes = list(describe_inputs(added, inputs, settings))
        if not math.isclose(rate_hz, settings.rate):
            notes[:0] = [
                f"The device runs at {rate_hz:.6g} Hz, not the rig's {settings.rate:g} Hz."
            ]
        return Stream(
            ", ".join(dict.fromkeys(f"{one.device['product']} ({one.name})" for one in added)),
            rate_hz,
            tuple(channels_of(added, inputs)),
            np.dtype(np.float32),
            tuple(notes),
        )

    def read(self) -> Block | None:
        block, now = self._read(self._block_rows), self._conversation.now_s
        if block is not None:
            self._received_at = now
        elif now - self._received_at > _SILENCE_S:
            raise InstrumentError(
                f"{self._settings.address} has given no sample for {_SILENCE_S:g} s. "
                "Check its cable, and lower rate if its buffer keeps overflowing."
            )
        return block

    def drain(self) -> list[Block]:
        with suppress(InstrumentError):
            if (waiting := self._task.available()) and (block := self._read(waiting)):
                return [block]
        return []

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._task.close()

    def _read(self, rows: int) -> Block | None:
        if (samples := self._task.read(rows)) is None:
            self._restart()
        if samples is None or not len(samples):
            return None
        flags = clipping(samples, self.stream.channels)
        if self._task.overloaded():
            flags |= BlockFlag.CLIPPED
        if self._gap:
            flags |= BlockFlag.NEW_SEGMENT
        block = Block(samples, self._next, flags, self._gap)
        self._next, self._gap = block.stop, ""
        return self._settling.flagged(block)

    def _restart(self) -> None:
        """Begin again after an overflow, counting what was lost by this computer's clock."""
        self._task.start()
        now = self._conversation.now_s
        elapsed = round((now - self._started_at) * self.stream.rate_hz)
        self._next = self._task_first = max(self._task_first + elapsed, self._next + 1)
        self._started_at, self._gap = now, "overflow"
