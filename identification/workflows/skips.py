"""How the estimates change with the skip. Where they level off, the snap has died away."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from identification.control import Control
from identification.errors import FitError
from identification.fit import Fit
from identification.workflows.attempt import Attempt, attempt
from identification.workflows.source import CancelledError

_SKIPS = 13
_CYCLES = 3


def fits_by_skip(around: Attempt, control: Control) -> Iterator[tuple[float, Fit]]:
    """The same model and number of modes fitted from ever later starts, as (skip in s, fit).

    The skips run from none to three times the attempt's own, or to three cycles of the first mode
    if that is later, but leave half of the window. One that gives no fit is left out.
    """
    request, fit = around.request.with_posterior(False), around.fit
    if fit.model == "modal":
        request = request.with_modes(len(fit.modes))
    row, start, stop = request.release.row, request.release.start, request.release.stop
    period = request.record.rate_hz / fit.modes[0].frequency_hz if fit.modes else stop - start
    latest = min(row + max(3 * (start - row), _CYCLES * period), (start + stop) / 2)
    # Closest together at first, where the snap is.
    offsets = (latest - row) * np.linspace(0, 1, _SKIPS) ** 1.5
    starts = np.unique(row + offsets.round().astype(int)).tolist()
    for done, first in enumerate(starts):
        if not control.count("fitting with other skips", "skip", done, len(starts)):
            raise CancelledError
        moved = request.with_rows(first, stop)
        with suppress(FitError):
            found = attempt([moved], Control(cancel=control.cancel)).fit
            yield moved.skip_s, replace(found, curves=())
