"""A comparison of two states as tables and sentences."""

from identification.comparison import Change, Comparison
from identification.report import rounding
from identification.report.listings import Listing, Tone
from identification.uncertainty.scatter import FALSE_ALARMS


def changes(comparison: Comparison) -> Listing:
    """A row for each quantity that was tested."""
    headers = ("Quantity", "Before", "After", "Change (%)", "Remark")
    return Listing("Changes", headers, tuple(map(_row, comparison.changes)))


def _row(change: Change) -> tuple[str, ...]:
    factor, unit = (100.0, "%") if change.name.startswith("zeta") else (1.0, change.unit)
    before, after = (
        rounding.rounded(factor * value, factor * change.change_std)[0]
        for value in (change.before, change.after)
    )
    relative = ""
    if abs(change.before) > change.change_std:
        size = abs(change.before)
        value, std = rounding.percent(
            (change.after - change.before) / size, change.change_std / size
        )
        relative = f"{value} ± {std}"
    return (
        f"{change.name} ({unit})" if unit else change.name,
        before,
        after,
        relative,
        "changed" * change.significant,
    )


def mac_table(comparison: Comparison) -> Listing:
    """The MAC of every mode before with every mode after, the pairs marked *. Empty without one."""
    if all(value is None for row in comparison.mac for value in row):
        return Listing.of("MAC", {})
    paired = {(pair.before, pair.after) for pair in comparison.pairs}
    columns = {
        "MAC, before \\ after": [_named(*each) for each in enumerate(comparison.before_hz, 1)]
    }
    for column, hz in enumerate(comparison.after_hz, 1):
        columns[_named(column, hz)] = [
            f"{'*' * ((number, column) in paired)}{row[column - 1] or 0.0:.3f}"
            for number, row in enumerate(comparison.mac, 1)
        ]
    return Listing.of("Modal assurance criterion (* marks a pair)", columns)


def _named(number: int, frequency_hz: float) -> str:
    return f"{number}: {rounding.significant(frequency_hz)} Hz"


def conclusion(comparison: Comparison) -> str:
    """What changed, in one sentence."""
    if not comparison.changes:
        return "Nothing could be compared."
    if not comparison.changed:
        return f"None of {len(comparison.changes)} quantities changed significantly."
    return f"Changed: {', '.join(comparison.changed)}."


def assessment(comparison: Comparison) -> list[tuple[str, str, Tone]]:
    """The conclusion, how it was reached, and the warnings and notes."""
    before, after = len(comparison.before), len(comparison.after)
    basis = "the fits' errors" + " and the scatter between releases" * (before + after > 2)
    method = (
        f"{before} before and {after} after, judged against {basis}. The chance of naming any of "
        f"the {len(comparison.changes)} quantities falsely is {100 * FALSE_ALARMS:g} %."
    )
    quiet = comparison.changes and not comparison.changed
    rows: list[tuple[str, str, Tone]] = [
        ("Result", conclusion(comparison), "good" if quiet else "bad"),
        ("Releases", method, ""),
    ]
    rows += [("Warning", sentence, "warning") for sentence in comparison.warnings]
    for change in comparison.changes:
        if change.amplitude is not None and change.name.startswith("f"):
            unit = comparison.before[0].channels.get(change.channel, "")
            size = f"{rounding.significant(change.amplitude, 3)} {unit}".strip()
            sentence = f"Mode {change.name[1:]} changes with amplitude, and is compared at {size}"
            rows.append(("Note", f'{sentence} on "{change.channel}".', ""))
    return rows + [("Note", sentence, "") for sentence in comparison.notes]
