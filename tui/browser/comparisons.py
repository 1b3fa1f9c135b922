"""Fits of one release beside each other: made in other ways, or from other skips."""

from collections.abc import Sequence

import numpy as np

from identification.fit import Fit, Value
from identification.report import listings, rounding
from identification.report.chart import Chart, Lane, Marker, Series
from identification.report.charts import padded
from identification.report.listings import Listing
from identification.uncertainty.scatter import partners, physical_values
from identification.workflows.attempt import Attempt

_SAME_MODE = 0.2


def quantities(fit: Fit, like: Fit | None = None) -> dict[str, Value]:
    """Each mode's frequency and damping, then the parameters; the modes numbered as in `like`."""
    frequencies = [mode.frequency_hz for mode in (like or fit).modes]
    found = {}
    for n, (hz, mode) in enumerate(zip(frequencies, partners(frequencies, fit.modes), strict=True)):
        if mode and abs(mode.frequency_hz - hz) <= _SAME_MODE * hz:
            std = None if mode.damping_ratio_std is None else 100 * mode.damping_ratio_std
            found[f"f{n + 1}"] = Value(mode.frequency_hz, mode.frequency_hz_std, "Hz")
            found[f"zeta{n + 1}"] = Value(100 * mode.damping_ratio, std, "%")
    return found | {name: v for name, v in physical_values(fit).items() if name not in found}


def model_words(attempt: Attempt) -> str:
    """Such as "shear + friction" or "modal, 3 modes"."""
    fit, table = attempt.fit, attempt.request.rig.table.get("model", {})
    if fit.model == "modal":
        return f"modal, {len(fit.modes)} mode{'s' * (len(fit.modes) != 1)}"
    listed = table.get("nonlinear") or []
    laws = (
        [[listed]]
        if isinstance(listed, str)
        else [e if isinstance(e, list) else [e] for e in listed]
    )
    words = " + ".join([fit.model, *dict.fromkeys(law for storey in laws for law in storey)])
    return (
        f"{words}, {table['damping']}" if "damping" in table and fit.model != "matrices" else words
    )


def attempts_listing(attempts: Sequence[Attempt], marks: Sequence[str]) -> Listing:
    """A row for each fit of a release, with a mark before its number."""
    fits = [attempt.fit for attempt in attempts]
    return Listing.of(
        "Fits",
        {
            "Fit": [
                f"{mark} {number} {model_words(attempt)}"
                for number, (mark, attempt) in enumerate(zip(marks, attempts, strict=True), 1)
            ],
            "Holds": [_held_apart(fit, fits) for fit in fits],
            "Skip (s)": [listings.seconds(a.request.skip_s, a.fit.window_s) for a in attempts],
            "End (s)": [listings.seconds(fit.window_s[1], fit.window_s) for fit in fits],
            "R²": [rounding.r_squared(fit.r_squared) for fit in fits],
            "Remark": [
                ", ".join(filter(None, ["saved" * bool(a.saved), listings.remark(a.fit)]))
                for a in attempts
            ],
        },
    )


def _held_apart(fit: Fit, others: Sequence[Fit]) -> str:
    """What a fit holds that another does not, or holds at another value."""
    apart = [
        f"{name} = {listings.estimate(value)}"
        for name, value in fit.parameters.items()
        if value.held and any(other.parameters.get(name, value) != value for other in others)
    ]
    return ", ".join(apart[:2]) + "…" * (len(apart) > 2)


def differences(fit: Fit, base: Fit, headers: tuple[str, str]) -> Listing:
    """Two fits side by side, with each change in units of the larger standard error."""
    new, old = quantities(fit), quantities(base, like=fit)
    names = list(new | old)
    units = {name: (new.get(name) or old[name]).unit for name in names}

    def cell(values: dict[str, Value], name: str) -> str:
        if name not in values:
            return "-"
        value = values[name]
        other_unit = f" {value.unit or 'ratio'}" * (value.unit != units[name])
        return listings.estimate(value) + " held" * value.held + other_unit

    def change(name: str) -> str:
        if name not in new or name not in old or new[name].unit != old[name].unit:
            return ""
        error = max((v.std or 0.0 for v in (new[name], old[name]) if not v.held), default=0.0)
        return f"{(new[name].value - old[name].value) / error:+z.1f} σ" if error else ""

    return Listing.of(
        "Differences",
        {
            "Quantity": [f"{name} ({unit})" if unit else name for name, unit in units.items()],
            headers[0]: [cell(new, name) for name in names],
            headers[1]: [cell(old, name) for name in names],
            "Change": [change(name) for name in names],
        },
    )


def skip_groups(fit: Fit) -> list[list[str]]:
    """What to plot together against the skip: each mode's two numbers, then fitted parameters."""
    names = [name for name, v in quantities(fit).items() if not v.held and v.std is not None]
    return [names[at : at + 2] for at in range(0, len(names), 2)]


def skip_chart(attempt: Attempt, sweep: Sequence[tuple[float, Fit]], names: Sequence[str]) -> Chart:
    """Estimates and their errors against the skip, on a scale that shows where they level off."""
    own, found = quantities(attempt.fit), [quantities(fit, attempt.fit) for _, fit in sweep]
    skips_s = np.array([skip_s for skip_s, _ in sweep])
    view = padded(np.append(skips_s, attempt.request.skip_s))
    lanes = []
    for name in names:
        missing = Value(np.nan, None)
        values = np.array([each.get(name, missing).value for each in found])
        errors = np.array([each.get(name, missing).std for each in found], dtype=float)
        here, error = own[name].value, own[name].std or 0.0
        reach = 4 * max(float(np.nanmedian(np.append(np.abs(values - here), 0))), error)
        near = np.abs(values - here) <= reach
        bars = np.minimum(np.nan_to_num(errors[near]), reach)
        low, high = padded(np.hstack([values[near] - bars, values[near] + bars, here]), 0.12)
        series = [
            Series(view, [here, here], "this fit", "accent", "dotted"),
            Series(
                skips_s[near], values[near], "refit ± error", "primary", "none", "●", errors[near]
            ),
        ]
        for mark, edge, beyond in (("▲", high, values > here), ("▼", low, values < here)):
            if len(outside := skips_s[beyond & ~near]):
                edges = [edge] * len(outside)
                series.append(Series(outside, edges, "off scale", "warning", "none", mark))
        lanes.append(Lane(tuple(series), name, own[name].unit, (low, high)))
    marker = Marker(attempt.request.skip_s, "skip now", "warning")
    return Chart(tuple(lanes), "skip (s)", view, markers=(marker,))
