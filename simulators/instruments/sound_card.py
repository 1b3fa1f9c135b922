"""A sound card on a socket, so that a rehearsal needs neither PortAudio nor a sound server."""

import json
import math
import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from simulators.instruments.instrument import HOST, Conditions, Instrument
from simulators.instruments.loopback import Connection, serve_tcp
from simulators.structures.structure import Array
from simulators.wiring import FrontEnd

_RATES_HZ = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 96000)
_USUAL_RATE_HZ = 48000
_BLOCK_S = 0.05
_OUTAGE_S = 0.3
_CORNER_HZ = 2.0
_FULL_SCALE_COUNTS = 2**23
_SIDES = {"left": 0, "right": 1}


class SoundCard(Instrument):
    """It has 24 bits, a high-pass filter, and as many inputs as the rig needs.

    A channel's `range` is its full scale in volts; without one, its signal is in counts.
    """

    kind = "sound card"
    possible_faults = ("fragment", "late", "drop", "overflow")

    def __init__(self, rig: Mapping[str, Any], conditions: Conditions) -> None:
        channels = [
            channel | {"unit": "V"} if "range" in channel else channel
            for channel in rig.get("channel", ())
        ]
        super().__init__({**rig, "channel": channels}, conditions)
        self._columns = [
            wire.input if isinstance(wire.input, int) else _SIDES.get(wire.input, 0)
            for wire in self.wires
        ]
        self._full_scales = np.array([np.ptp(w.sensor.limits or 0) / 2 for w in self.wires])
        # Inputs that the rig does not calibrate share one gain.
        bare = [not ("range" in channel or "sensitivity" in channel) for channel in channels]
        shared = bare or [True] * len(self.wires)
        self._full_scales[shared] = self._full_scales[shared].max(initial=0.0)
        # The coupling capacitors take away any offset.
        sensors = [replace(sensor, offset=0.0) for sensor in self.experiment.sensors]
        self.experiment = replace(self.experiment, sensors=sensors)
        self._time_s = 0.0
        self._filter_state = np.zeros((2, len(sensors)))
        self._one_listener = threading.Lock()

    def front_end(self) -> FrontEnd:
        return FrontEnd(
            None, lambda wire: _FULL_SCALE_COUNTS if wire.calibrated else None, overdrive=2.5
        )

    @contextmanager
    def serve(self, port: int) -> Iterator[dict[str, Any]]:
        fragmented = "fragment" in self.faults.lasting
        with serve_tcp(self._serve_client, port, self.unplugged, fragmented) as port:
            yield {"driver": "audio", "address": f"simulator://{HOST}:{port}"}

    def _serve_client(self, client: Connection) -> None:
        offered = max(*self._columns, 1) + 1
        card = {"name": "Simulated sound card", "inputs": offered, "rate_hz": _USUAL_RATE_HZ}
        client.send(json.dumps(card).encode() + b"\n")
        request = b""
        while not request.endswith(b"\n"):
            request += client.receive()
        try:
            inputs, asked_hz = json.loads(request)
            rate_hz = min(_RATES_HZ, key=lambda rate: abs(math.log(rate / asked_hz)))
        except (ValueError, TypeError, ZeroDivisionError):
            return
        client.send(struct.pack("<d", rate_hz))
        while not self._one_listener.acquire(timeout=0.02):
            client.receive(0)
        try:
            self._stream(client, offered, inputs, rate_hz)
        finally:
            self._one_listener.release()

    def _stream(self, client: Connection, offered: int, inputs: int, rate_hz: int) -> None:
        count = round(_BLOCK_S * rate_hz)
        self._time_s = max(self._time_s, self.clock.now_s(self._time_s))
        while not self.faults.strikes("drop", self._time_s):
            if self.faults.strikes("late", self._time_s):
                client.pause(_OUTAGE_S)
            lost = self.faults.strikes("overflow", self._time_s)
            first = round((self._time_s + _OUTAGE_S * lost) * rate_hz)
            self._time_s = (first + count) / rate_hz
            client.pause(self._time_s - self.clock.now_s(self._time_s))
            frames = np.zeros((count, offered), "<f4")
            frames[:, self._columns] = self._converted(rate_hz, count, first)
            client.send(struct.pack("<I?", count, lost) + frames[:, :inputs].tobytes())
        self._time_s += _OUTAGE_S

    def _converted(self, rate_hz: int, count: int, first: int) -> Array:
        """Fractions of full scale, after a first-order high-pass filter."""
        signals = self.experiment.sample(rate_hz, count, first) / self._full_scales
        # y[n] = p (y[n-1] + x[n] - x[n-1]), summed in closed form over one short block.
        powers = np.exp(-2 * np.pi * _CORNER_HZ / rate_hz * np.arange(count + 1))[:, None]
        last_in, last_out = self._filter_state
        steps = np.diff(signals, axis=0, prepend=last_in[None])
        passed = powers[1:] * (last_out + np.cumsum(steps / powers[:-1], axis=0))
        self._filter_state = np.array([signals[-1], passed[-1]])
        codes = np.round(passed * _FULL_SCALE_COUNTS)
        fractions: Array = codes.clip(-_FULL_SCALE_COUNTS, _FULL_SCALE_COUNTS - 1)
        return fractions / _FULL_SCALE_COUNTS
