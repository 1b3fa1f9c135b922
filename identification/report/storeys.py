"""Each storey's equivalent stiffness and damping against its drift, as tables and charts."""

import numpy as np

from identification.fit import Fit, StoreyCurve
from identification.report import rounding
from identification.report.chart import Chart, Lane, Marker, Series
from identification.report.charts import padded
from identification.report.listings import Listing

_TITLE = "Storeys against amplitude"


def _cells(values: tuple[float, ...], errors: tuple[float, ...]) -> list[str]:
    return [" ± ".join(rounding.rounded(*pair)) for pair in zip(values, errors, strict=True)]


def _table(curves: tuple[StoreyCurve, ...], pieces: slice) -> Listing:
    if not curves:
        return Listing.of(_TITLE, {})
    rows = [
        (str(curve.storey), rounding.significant(1000 * drift, 3), spring, dashpot)
        for curve in curves
        for drift, spring, dashpot in list(
            zip(
                curve.drift,
                _cells(curve.stiffness, curve.stiffness_std),
                _cells(curve.damping, curve.damping_std),
                strict=True,
            )
        )[pieces]
    ]
    units = curves[0].stiffness_unit, curves[0].damping_unit
    headers = ("Storey", "Drift (mm)", f"Stiffness ({units[0]})", f"Dashpot ({units[1]})")
    return Listing(_TITLE, headers, tuple(rows))


def storeys(fit: Fit) -> Listing:
    """A row for each storey in each piece of the decay."""
    return _table(fit.storeys, slice(None))


def storey_ranges(fit: Fit) -> Listing:
    """Only the first and the last piece."""
    last = len(fit.storeys[0].drift) - 1 if fit.storeys else 1
    return _table(fit.storeys, slice(None, None, last))


def storey_chart(curve: StoreyCurve) -> Chart:
    """With 95 % intervals, and a mark where the fit's parameters hold."""
    drift_mm, headline_mm = 1000 * np.array(curve.drift[::-1]), 1000 * curve.headline_drift

    def lane(label: str, unit: str, *parts: tuple[float, ...]) -> Lane:
        values, reach = np.array(parts)[:, ::-1] * [[1.0], [1.96]]
        series = Series(drift_mm, values, stroke="none", mark="●", error=reach)
        return Lane((series,), label, unit, padded(np.append(values - reach, values + reach)))

    lanes = (
        lane("stiffness", curve.stiffness_unit, curve.stiffness, curve.stiffness_std),
        lane("dashpot", curve.damping_unit, curve.damping, curve.damping_std),
    )
    view = min(drift_mm.min(), headline_mm) / 1.3, max(drift_mm.max(), headline_mm) * 1.3
    return Chart(lanes, "drift (mm)", view, True, (Marker(headline_mm, "parameters"),))
