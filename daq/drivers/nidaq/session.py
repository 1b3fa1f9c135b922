"""A connection to NI-DAQmx, local or through a gRPC device server, and its errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import nidaqmx
import nidaqmx.errors
import nidaqmx.system

from daq.errors import InstrumentError
from pullback.errors import argument

_DEFAULT_PORT = 31763
_DEADLINE_S = 20.0
_UNPLUGGED = {-88709, -88708, -88710, -88705, -200045, -201003, -50405}
_REMEDIES = {
    -50103: "Another task holds the device; close NI MAX's test panel and other programs.",
    -200220: "Check address; `pullback devices` lists the devices there are.",
    -200170: "Check each channel's input.",
    -200077: "Check rate, and each channel's range, coupling, iepe and bridge keys.",
}


class Session:
    """Makes tasks and describes devices."""

    def __init__(self, server: str | None) -> None:
        self._channel = None if server is None else _connect(server)
        self._options = None if server is None else nidaqmx.GrpcSessionOptions(self._channel, "")

    def system(self) -> Any:
        """The `nidaqmx.system.System`."""
        system = nidaqmx.system.System
        return system.local() if self._options is None else system.remote(self._options)

    def task(self) -> Any:
        """A new `nidaqmx.Task`."""
        return nidaqmx.Task(grpc_options=self._options)

    def close(self) -> None:
        """Disconnect from the server, if there is one."""
        if self._channel is not None:
            self._channel.close()


@contextmanager
def explained(address: str, server: str | None) -> Iterator[None]:
    """Turns whatever nidaqmx raises into an `InstrumentError` with a remedy."""
    errors = nidaqmx.errors
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError):
        raise InstrumentError(
            "The NI-DAQmx driver is not installed on this computer. Install it from ni.com, "
            f"name a gRPC device server with `server`, or try it with {argument('simulate')}."
        ) from None
    except errors.RpcError as error:
        raise InstrumentError(
            f"The NI gRPC device server at {server} does not answer ({error.description}). "
            "Check that it runs and can be reached."
        ) from None
    except errors.DaqError as error:
        code = error.error_code
        if code in _UNPLUGGED:
            message = f"{address} was unplugged or reset (NI error {code}). Check its cable."
        else:
            # NI's texts run over many lines, and end with the task's name and the code.
            text = " ".join(
                str(error).partition("Task Name:")[0].partition("Status Code:")[0].split()
            )
            message = f"{address}: {text} (NI error {code}) {_REMEDIES.get(code, '')}".strip()
        raise InstrumentError(message) from None
    except errors.Error as error:
        raise InstrumentError(f"{address}: {' '.join(str(error).split())}") from None


def _connect(server: str) -> Any:
    try:
        import grpc
    except ImportError:
        raise InstrumentError(
            "A gRPC device server needs an extra: pip install 'pullback[grpc]'."
        ) from None

    class Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
        """nidaqmx sets none, so a cut network cable would hang a read for ever."""

        def intercept_unary_unary(self, proceed: Any, details: Any, request: Any) -> Any:
            bounded = SimpleNamespace(
                method=details.method, metadata=details.metadata, timeout=_DEADLINE_S
            )
            return proceed(bounded, request)

    target = server if server.rpartition(":")[2].isdigit() else f"{server}:{_DEFAULT_PORT}"
    options = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", -1)]
    return grpc.intercept_channel(grpc.insecure_channel(target, options), Deadline())
