"""Fits as tables and sentences of plain text, for a terminal or a page to lay out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from identification.fit import TOLERABLE_MISFIT, Fit, Mode, Value
from identification.fitting.backbone import describe_variation, ranges
from identification.report import rounding
from identification.uncertainty.scatter import partners, physical_values

MOST_SOLUTIONS = 6
_UNIQUE = "no other values fit as well, which does not show that the model is right"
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

    def without(self, *headers: str) -> "Listing":
        return self.only(*(header for header in self.headers[1:] if header not in headers))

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
    quality = "fits poorly" if _leaves_much(fit) else "misses a measured mode"
    quality = "fits well" if fit.fits_well else quality
    basis = "" if fit.fitted_to == "time histories" else f", fitted to the {fit.fitted_to}"
    search = "converged" if fit.converged else "did not converge"
    verdict = fit.identifiability.verdict
    count = f": {len(fit.identifiability.solutions)} solutions" if verdict == "several" else ""
    quality += f", R² {rounding.r_squared(fit.r_squared)}" * _r_squared_tells(fit)
    found = [
        Finding("Fit", quality + basis, fit.fits_well),
        Finding("Search", search, fit.converged, fit.stop_reason),
        Finding("Verdict", verdict + count, verdict == "unique", _UNIQUE * (verdict == "unique")),
    ]
    if posterior := fit.posterior:
        extent = "isolated optima"
        if posterior.dimension:
            extent = f"a {posterior.dimension}-dimensional manifold"
        words = f"{extent}, {posterior.evaluations:,} evaluations"
        early = "" if posterior.complete else "; the search stopped early"
        found.append(Finding("Posterior", words + early, posterior.complete))
    return found


def _leaves_much(fit: Fit) -> bool:
    """Fits stored by version 0.1 do not say how much they leave beyond noise."""
    left = 1 - fit.r_squared if fit.unexplained is None else fit.unexplained
    return left > TOLERABLE_MISFIT


def _r_squared_tells(fit: Fit) -> bool:
    """A strong channel or a steep baseline keeps R² near 1, however poorly the rest is fitted."""
    return not _leaves_much(fit) or fit.r_squared < 1 - TOLERABLE_MISFIT


def trust(fit: Fit) -> Finding:
    """How far the numbers can be trusted, and why, in one sentence."""
    r_squared = f"R² {rounding.r_squared(fit.r_squared)}"
    verdict, left = fit.identifiability.verdict, fit.unexplained
    if not fit.converged:
        return Finding("Trust", "low", False, f"the search did not converge: {fit.stop_reason}")
    if verdict != "unique":
        count = len(fit.identifiability.solutions)
        why = f"{count} solutions fit alike" if verdict == "several" else "some are undetermined"
        return Finding("Trust", "low", False, f"of the values, {why} ({r_squared})")
    if not fit.fits_well and _leaves_much(fit):
        part = "" if left is None else f", and leaves {100 * min(left, 1):.0f} % beyond noise"
        quoted = f" ({r_squared})" * _r_squared_tells(fit)
        return Finding("Trust", "rough", False, f"it fits poorly{quoted}{part}")
    if not fit.fits_well:
        return Finding("Trust", "doubtful", False, f"{r_squared}, but it misses a measured mode")
    if any(hit.used and hit.overloaded for hit in fit.hits):
        return Finding("Trust", "doubtful", False, f"{r_squared}, but the hit overloaded a channel")
    rest = "; the rest is noise" * (fit.r_squared < 1 - TOLERABLE_MISFIT)
    rest += "" if fit.model == "modal" else ", if the rig is right"
    return Finding("Trust", "good", True, f"it fits well ({r_squared}){rest}")


def assessment(fit: Fit) -> list[tuple[str, str, Tone]]:
    """The findings, warnings, advice and notes, each as a label, a sentence and a tone."""
    rows: list[tuple[str, str, Tone]] = [
        (found.subject, found.words, "good" if found.good else "bad")
        for found in (trust(fit), *findings(fit))
    ]
    rows += [("", sentence, "") for sentence in fit.identifiability.explanation]
    rows += [("Warning", sentence, "warning") for sentence in fit.warnings]
    rows += [("Advice", line, "") for line in (fit.posterior.advice if fit.posterior else ())]
    return rows + [("Note", sentence, "") for sentence in fit.notes]


def modes(fit: Fit, truth: Truth | None = None) -> Listing:
    """The model's modes, beside the measured ones and the true ones of a simulated structure."""
    measured = () if fit.modes == fit.free_modes else fit.free_modes
    frequencies = [mode.frequency_hz for mode in fit.modes]
    paired = partners(frequencies, measured)
    rows, digits = [], error_digits(fit)
    for number, (mode, beside, true) in enumerate(
        zip(fit.modes, paired, partners(frequencies, truth.modes if truth else ()), strict=True), 1
    ):
        hz, per_cent = frequency(mode, digits), damping(mode, digits)
        rows.append((
            str(number),
            hz,
            rounding.like(true.frequency_hz, hz) if true else "",
            per_cent,
            rounding.like(100 * true.damping_ratio, per_cent) if true else "",
            frequency(beside) if beside else "",
            damping(beside) if beside else "",
            *_character(beside or mode),
        ))  # fmt: skip
    rows += [
        ("-", "", "", "", "", frequency(mode), damping(mode), *_character(mode))
        for mode in measured
        if mode not in paired
    ]
    headers = ("Mode", "Frequency (Hz)", "True (Hz)", "Damping (%)", "True (%)",
               "Measured (Hz)", "Measured (%)", "Share", "Over the decay", "Remark")  # fmt: skip
    return Listing.of("Modes", dict(zip(headers, zip(*rows, strict=True), strict=False)))


def error_digits(fit: Fit) -> int:
    """The errors of a fit that is not good are themselves only a guide."""
    return 2 if fit.fits_well else 1


def _character(mode: Mode) -> tuple[str, str, str]:
    """A measured mode's share of the motion, its range over the decay, and any remark."""
    share = "" if mode.share is None else f"{rounding.significant(100 * mode.share, 2)} %"
    share = "<0.1 %" if mode.share is not None and mode.share < 0.001 else share
    changes = " ".join(f"{first}→{last} {unit}" for first, last, unit in ranges(mode).values())
    remark = "harmonic?" if mode.harmonic else "complex" * mode.complex_shape
    return share, changes, remark


def laws(fit: Fit) -> Listing:
    """The plain damping laws that the measured modes follow, and their harmonics."""
    rows = []
    for number, mode in enumerate(fit.free_modes, 1):
        law = mode.backbone.damping_law if mode.backbone and mode.backbone.damping_varies else None
        terms = (
            [f"{k} {estimate(v)} {v.unit}".strip() for k, v in law.coefficients.items()]
            if law
            else []
        )
        overtones = (
            f"{k}: {rounding.significant(100 * v, 2)} %" for k, v in mode.harmonics.items()
        )
        rows.append(
            (str(number), law.equation if law else "", ", ".join(terms), ", ".join(overtones))
        )
    headers = ("Mode", "Damping law", "Coefficients", "Harmonics")
    columns = zip(*(row for row in rows if any(row[1:])), strict=True)
    return Listing.of("Damping laws and harmonics", dict(zip(headers, columns, strict=False)))


def shapes(fit: Fit) -> Listing:
    """The mode shapes, a row for each channel. Empty for one channel, whose shape is 1."""
    names = list(dict.fromkeys(name for mode in fit.modes for name in mode.shape))
    columns = {"Shape": names}
    for number, mode in enumerate(fit.modes, 1):
        columns[f"Mode {number}"] = [_shape(mode, name) for name in names]
    return Listing.of("Mode shapes", columns if len(names) > 1 else {})


def modal_masses(fit: Fit) -> Listing:
    """Each mode's mass and stiffness at the channel where it moves most, if a force was known."""
    rows = []
    for number, mode in enumerate(fit.modes, 1):
        if mode.modal_mass and mode.modal_mass_std is not None:
            channel = max(mode.shape, key=lambda name: abs(mode.shape[name]))
            mass, square = (
                (mode.modal_mass, mode.modal_mass_std),
                (math.tau * mode.frequency_hz) ** 2,
            )
            turns = fit.channels.get(channel, "").startswith("rad")
            rows.append((
                str(number),
                rounding.with_error(*mass),
                rounding.with_error(mass[0] * square, mass[1] * square),
                f"at {channel}" + ", in kg m² and N m" * turns,
            ))  # fmt: skip
    headers = ("Mode", "Modal mass (kg)", "Modal stiffness (N/m)", "Remark")
    return Listing.of("Modal masses", dict(zip(headers, zip(*rows, strict=True), strict=False)))


def parameters(fit: Fit, truth: Truth | None = None) -> Listing:
    """The physical parameters and what follows from them."""
    values, totals = physical_values(fit), fit.total_uncertainty
    intervals = fit.posterior.intervals if fit.posterior else {}
    known_values = truth.parameters if truth else {}
    true = {name: known_values.get(name) for name, value in values.items() if not value.held}
    return Listing.of(
        "Parameters",
        {
            "Parameter": list(values),
            "Estimate": [estimate(value, error_digits(fit)) for value in values.values()],
            "Total ±": [_total(fit, name) for name in values],
            "True": [
                "" if (known := true.get(name)) is None else rounding.like(known, estimate(value))
                for name, value in values.items()
            ],
            "Unit": [value.unit for value in values.values()],
            "95 % credible": [
                _interval(*intervals[name]) if name in intervals else "" for name in values
            ],
            "Mostly from": [totals[n].largest_source if n in totals else "" for n in values],
            "Remark": [_remark(value) for value in values.values()],
        },
    )


def _total(fit: Fit, name: str) -> str:
    total = fit.total_uncertainty.get(name)
    return rounding.rounded(physical_values(fit)[name].value, total.std)[1] if total else ""


def chain(fit: Fit) -> Listing:
    """The gains, delays, clocks and filters that were stated or fitted."""
    return Listing.of(
        "Measurement chain",
        {
            "Chain": list(fit.chain),
            "Estimate": [estimate(value) for value in fit.chain.values()],
            "Unit": [value.unit for value in fit.chain.values()],
            "Remark": ["stated" * value.held for value in fit.chain.values()],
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


def frequency(mode: Mode, digits: int = 2) -> str:
    """A mode's frequency ± its error, in Hz."""
    return " ± ".join(rounding.rounded(mode.frequency_hz, mode.frequency_hz_std, digits))


def damping(mode: Mode, digits: int = 2) -> str:
    """A mode's damping ratio ± its error, in per cent."""
    std = None if mode.damping_ratio_std is None else 100 * mode.damping_ratio_std
    return " ± ".join(rounding.rounded(100 * mode.damping_ratio, std, digits))


def estimate(value: Value, digits: int = 2) -> str:
    """A value ± its error; one that was given has none."""
    if value.held:
        return rounding.significant(value.value, 6)
    return " ± ".join(rounding.rounded(value.value, value.std, digits))


def _remark(value: Value) -> str:
    if value.held:
        return "held"
    return "undetermined" if value.std is None else ""


def _shape(mode: Mode, channel: str) -> str:
    if channel not in mode.shape:
        return ""
    if mode.complex_shape:
        return f"{mode.shape_magnitude[channel]:.3f} at {mode.shape_phase_deg[channel]:z4.0f}°"
    value, std = mode.shape[channel], mode.shape_std.get(channel)
    # The largest entry is 1 by definition, and has no error.
    return rounding.with_error(value, std) if std else rounding.significant(value)


def _interval(low: float, high: float) -> str:
    return " to ".join(rounding.rounded(end, (high - low) / 4)[0] for end in (low, high))


def overview(fits: Sequence[Fit]) -> Listing:
    """A row for each fit, with its first mode."""
    return Listing.of(
        "Fits",
        {
            "Source": [fit.source for fit in fits],
            "Run": [fit.run for fit in fits],
            "From (s)": [seconds(fit.window_s[0], fit.window_s) for fit in fits],
            "Modes": [str(len(fit.modes)) for fit in fits],
            "f1 (Hz)": [frequency(fit.modes[0]) if fit.modes else "" for fit in fits],
            "zeta1 (%)": [damping(fit.modes[0]) if fit.modes else "" for fit in fits],
            "R²": [rounding.r_squared(fit.r_squared) for fit in fits],
            "Remark": [remark(fit) for fit in fits],
        },
    )


def remark(fit: Fit) -> str:
    """A fit's first fault or its count of warnings, in a word or two; empty if it has none."""
    for found in findings(fit):
        if not found.good:
            return found.brief.partition(",")[0]
    count = len(other_warnings(fit))
    return {0: "changes" * bool(fit.warnings), 1: "1 warning"}.get(count, f"{count} warnings")


def other_warnings(fit: Fit) -> list[str]:
    """Less those on how the modes change, which the table of modes shows."""
    shown = {describe_variation(number, mode) for number, mode in enumerate(fit.free_modes, 1)}
    return [sentence for sentence in fit.warnings if sentence not in shown]
