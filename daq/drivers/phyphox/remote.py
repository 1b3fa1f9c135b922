"""phyphox's remote interface: documents in JSON, over HTTP."""

import http.client
import json
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlsplit

import numpy as np
from numpy.typing import NDArray

from daq.errors import InstrumentError

# The first holds the sensor's own readings, and the second the phone's estimate without gravity.
_SENSORS = ("accelerometer", "linear_acceleration")
_ANSWER_S = 3.0


class Http:
    """A transport. It uses no proxy and follows no redirect."""

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            target = urlsplit(address if "://" in address else f"http://{address.strip()}")
            self._host, self._port = target.hostname or "", target.port or 80
        except ValueError:
            self._host = ""
        if not self._host or target.scheme != "http":
            raise InstrumentError(f'"{address}" is not an address as phyphox shows it, HOST:PORT.')

    def get(self, path: str) -> bytes:
        """A document, or nothing if the app does not have it."""
        try:
            with closing(http.client.HTTPConnection(self._host, self._port, _ANSWER_S)) as link:
                link.request("GET", path)
                response = link.getresponse()
                body = response.read()
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise InstrumentError(
                f"Cannot reach the phone at {self._address}: {cause}. Keep phyphox open with "
                "remote access allowed, on the same network as this computer."
            ) from None
        return body if response.status == http.HTTPStatus.OK else b""


@dataclass(frozen=True)
class Experiment:
    """What is open in the app."""

    title: str
    sensor: str
    buffers: tuple[str, ...]
    """The time's, then each axis's."""


@dataclass(frozen=True, eq=False)
class Readings:
    """An answer to a request for samples."""

    rows: NDArray[np.float64]
    """Shape (samples, 1 + axes): the experiment's time, which stands still in a pause, and m/s²."""
    measuring: bool
    session: str
    """It changes with the experiment."""


class Remote:
    """The documents that Pullback needs. Every failure is an `InstrumentError`."""

    def __init__(self, transport: Http, address: str) -> None:
        self._http, self._address = transport, address

    def experiment(self, axes: Sequence[str]) -> Experiment:
        """The open experiment's buffers for these axes, whatever it calls them."""
        with self._document("/config") as config:
            sources = {
                source["source"]: {
                    k: v for one in source.get("outputs", ()) for k, v in one.items()
                }
                for source in config["inputs"]
            }
            title = str(config["title"])
        for sensor in _SENSORS:
            if {"t", *axes} <= (outputs := sources.get(sensor, {})).keys():
                return Experiment(title, sensor, tuple(outputs[name] for name in ("t", *axes)))
        raise InstrumentError(
            f'The experiment "{title}" does not record acceleration along {", ".join(axes)} with '
            'its time. Open "Acceleration (without g)" or "Acceleration with g" in phyphox.'
        )

    def phone(self, sensor: str) -> tuple[str, float | None]:
        """Its model, and the sensor's range in m/s² if it is known. An iPhone does not give it."""
        with self._document("/meta") as meta:
            try:
                limit = float(meta["sensors"][sensor]["Range"])
            except (KeyError, TypeError, ValueError):
                limit = 0.0
            return str(meta.get("deviceModel") or "a phone"), limit if limit > 0 else None

    def start(self) -> None:
        """Press play."""
        with self._document("/control?cmd=start"):
            pass

    def latest(self, experiment: Experiment) -> Readings:
        """The last sample, if there is one."""
        return self._readings(experiment, [""] * len(experiment.buffers))

    def since(self, experiment: Experiment, time_s: float) -> Readings:
        """The samples after this time."""
        clock, *axes = experiment.buffers
        threshold = f"={time_s:.6f}"
        return self._readings(
            experiment, [threshold, *[f"{threshold}%7C{quote(clock)}"] * len(axes)]
        )

    def starts(self) -> list[tuple[float, float]]:
        """For each press of play since it was cleared: the experiment's time, and the phone's."""
        with self._document("/time") as events:
            return [
                (float(event["experimentTime"]), float(event["systemTime"]))
                for event in events
                if event["event"] == "START"
            ]

    def _readings(self, experiment: Experiment, requests: list[str]) -> Readings:
        query = "&".join(map(str.__add__, map(quote, experiment.buffers), requests))
        with self._document(f"/get?{query}") as answer:
            # An experiment that has been replaced answers without these buffers.
            buffers = answer["buffer"]
            columns = [buffers.get(name, {}).get("buffer", []) for name in experiment.buffers]
            # The app may be in the middle of adding a sample to its buffers.
            whole = min(map(len, columns))
            rows = np.array([column[:whole] for column in columns], float).T
            status = answer["status"]
            finite = np.isfinite(rows).all(axis=1)
            return Readings(rows[finite], bool(status["measuring"]), str(status["session"]))

    @contextmanager
    def _document(self, path: str) -> Iterator[Any]:
        try:
            yield json.loads(self._http.get(path))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InstrumentError(
                f"{self._address} does not answer {path.partition('?')[0]} as phyphox does from "
                "version 1.1.8 on. Check the address, and update the app."
            ) from None
