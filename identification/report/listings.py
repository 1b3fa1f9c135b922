"""A fit as tables and sentences of plain text, for a terminal or a page to lay out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from identification.fit import Fit, Mode, Value
from identification.report import rounding
from identification.uncertainty.scatter import partners, physical_values

MOST_SOLUTIONS = 6
Tone = Literal["good", "bad", "warning", ""]


@dataclass(frozen=True)
class Listing:
    """A table. Its first column names the rows; a cell may hold "value ± error"."""

    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]

    @staticmethod
    def of(title: str, columns: Mapping[str, Sequence[str]]) -> "Listing":
        """The table with these columns, less those that have nothing in them."""
        filled = {header: cells for header, cells in columns.items() if any(cells)}
        return Listing(title, tuple(filled), tuple(zip(*filled.values(), strict=True)))

    def only(self, *headers: str) -> "Listing":
        """The first column and those of these that it has; empty if it has none of them."""
        columns = dict(zip(self.headers, zip(*self.rows, strict=True), strict=True))
        kept = [header for header in headers if header in columns]
        return Listing.of(self.title, {h: columns[h] for h in (*self.headers[:1], *kept) if kept})


@dataclass(frozen=True)
class Finding:
    """One fact about a fit's quality."""

    subject: str
    brief: str
    good: bool
    detail: str = ""

    @property
    def words(self) -> str:
        return f"{self.brief}: {self.detail}" if self.detail else self.brief


@dataclass(frozen=True)
class Truth:
    """What is known of a simulated structure, to set beside the estimates."""

    modes: tuple[Mode, ...]
    parameters: Mapping[str, float]


def window_text(release_s: float | None, window_s: tuple[float, float]) -> str:
    """Such as "release at 1.204 s, window 1.35 to 9.8 s"."""
    start, end = (seconds(time, window_s) for time in window_s)
    release = "" if release_s is None else f"release at {seconds(release_s, window_s)} s, "
    return f"{release}window {start} to {end} s"


def seconds(time_s: float, window_s: tuple[float, float]) -> str:
    """A time to the millisecond, or as much finer as a short window needs."""
    length = window_s[1] - window_s[0]
    decimals = max(3, 2 - math.floor(math.log10(length))) if length > 0 else 3
    return f"{time_s:z.{decimals}f}".rstrip("0").rstrip(".")


def findings(fit: Fit) -> list[Finding]:
    """Whether it fits well, whether the search converged, and whether the answer is unique."""
    quality = "fits well" if fit.fits_well else "fits poorly"
    basis = "" if fit.fitted_to == "time histories" else f", fitted to the {fit.fitted_to}"
    search = "converged" if fit.converged else "did not converge"
    verdict = fit.identifiability.verdict
    count = f": {len(fit.identifiability.solutions)} solutions" if verdict == "several" else ""
    found = [
        Finding("Fit", f"{quality}, R² {rounding.r_squared(fit.r_squared)}{basis}", fit.fits_well),
        Finding("Search", search, fit.converged, fit.stop_reason),
        Finding("Verdict", verdict + count, verdict == "unique"),
    ]
    if posterior := fit.posterior:
        extent = "isolated optima"
        if posterior.dimension:
            extent = f"a {posterior.dimension}-dimensional manifold"
        words = f"{extent}, {posterior.evaluations:,} evaluations"
        early = "" if posterior.complete else "; the search stopped early"
        found.append(Finding("Posterior", words + early, posterior.complete))
    return found


def assessment(fit: Fit) -> list[tuple[str, str, Tone]]:
    """The findings, warnings, advice and notes, each as a label, a sentence and a tone."""
    rows: list[tuple[str, str, Tone]] = [
        (found.subject, found.words, "good" if found.good else "bad") for found in findings(fit)
    ]
    rows += [("", sentence, "") for sentence in fit.identifiability.explanation]
    rows += [("Warning", sentence, "warning") for sentence in fit.warnings]
    rows += [("Advice", line, "") for line in (fit.posterior.advice if fit.posterior else ())]
    return rows + [("Note", sentence, "") for sentence in fit.notes]


def modes(fit: Fit, truth: Truth | None = None) -> Listing:
    """The model's modes, beside the measured ones and the true ones of a simulated structure."""
    measured = () if fit.model == "modal" else fit.free_modes
    frequencies = [mode.frequency_hz for mode in fit.modes]
    paired = partners(frequencies, measured)
    rows = []
    for number, (mode, beside, true) in enumerate(
        zip(fit.modes, paired, partners(frequencies, truth.modes if truth else ()), strict=True), 1
    ):
        hz, per_cent = frequency(mode), damping(mode)
        rows.append((
            str(number),
            hz,
            rounding.like(true.frequency_hz, hz) if true else "",
            per_cent,
            rounding.like(100 * true.damping_ratio, per_cent) if true else "",
            frequency(beside) if beside else "",
            damping(beside) if beside else "",
            "harmonic?" * mode.harmonic,
        ))  # fmt: skip
    rows += [
        ("-", "", "", "", "", frequency(mode), damping(mode), "harmonic?" * mode.harmonic)
        for mode in measured
        if mode not in paired
    ]
    headers = ("Mode", "Frequency (Hz)", "True (Hz)", "Damping (%)", "True (%)",
               "Measured (Hz)", "Measured (%)", "Remark")  # fmt: skip
    return Listing.of("Modes", dict(zip(headers, zip(*rows, strict=True), strict=False)))


def shapes(fit: Fit) -> Listing:
    """The mode shapes, a row for each channel. Empty for one channel, whose shape is 1."""
    names = list(dict.fromkeys(name for mode in fit.modes for name in mode.shape))
    columns = {"Shape": names}
    for number, mode in enumerate(fit.modes, 1):
        columns[f"Mode {number}"] = [_shape(mode, name) for name in names]
    return Listing.of("Mode shapes", columns if len(names) > 1 else {})


def parameters(fit: Fit, truth: Truth | None = None) -> Listing:
    """The physical parameters and what follows from them."""
    values = physical_values(fit)
    intervals = fit.posterior.intervals if fit.posterior else {}
    known_values = truth.parameters if truth else {}
    true = {name: known_values.get(name) for name, value in values.items() if not value.held}
    return Listing.of(
        "Parameters",
        {
            "Parameter": list(values),
            "Estimate": [estimate(value) for value in values.values()],
            "True": [
                "" if (known := true.get(name)) is None else rounding.like(known, estimate(value))
                for name, value in values.items()
            ],
            "Unit": [value.unit for value in values.values()],
            "95 % credible": [
                _interval(*intervals[name]) if name in intervals else "" for name in values
            ],
            "Remark": [_remark(value) for value in values.values()],
        },
    )


def solutions(fit: Fit) -> Listing:
    """The likeliest of the parameter sets that fit equally well, where there are several."""
    found = sorted(fit.identifiability.solutions, key=lambda solution: -solution.weight)
    if len(found) < 2:
        return Listing.of("Solutions", {})
    names = list(found[0].parameters)
    columns = {"Solution": ["weight", *names]}
    for number, solution in enumerate(found[:MOST_SOLUTIONS], 1):
        values = (rounding.significant(solution.parameters[name], 5) for name in names)
        columns[str(number)] = [f"{solution.weight:.2f}", *values]
    return Listing.of("Solutions that fit equally well", columns)


def iterations(fit: Fit) -> Listing:
    """The search, step by step."""
    return Listing.of(
        "Iterations",
        {
            "Iteration": [str(number) for number in range(len(fit.iterations))],
            "Error": [f"{step.error:.6e}" for step in fit.iterations],
            "Slope": ["" if s.slope is None else f"{s.slope:.2e}" for s in fit.iterations],
            "Steps": [str(step.steps) for step in fit.iterations],
        },
    )


def frequency(mode: Mode) -> str:
    """A mode's frequency ± its error, in Hz."""
    return rounding.with_error(mode.frequency_hz, mode.frequency_hz_std)


def damping(mode: Mode) -> str:
    """A mode's damping ratio ± its error, in per cent."""
    return " ± ".join(rounding.percent(mode.damping_ratio, mode.damping_ratio_std))


def estimate(value: Value) -> str:
    """A value ± its error; one that was given has none."""
    if value.held:
        return rounding.significant(value.value, 6)
    return rounding.with_error(value.value, value.std)


def _remark(value: Value) -> str:
    if value.held:
        return "held"
    return "undetermined" if value.std is None else ""


def _shape(mode: Mode, channel: str) -> str:
    if channel not in mode.shape:
        return ""
    value, std = mode.shape[channel], mode.shape_std.get(channel)
    # The largest entry is 1 by definition, and has no error.
    return rounding.with_error(value, std) if std else rounding.significant(value)


def _interval(low: float, high: float) -> str:
    return " to ".join(rounding.rounded(end, (high - low) / 4)[0] for end in (low, high))
