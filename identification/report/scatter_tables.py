"""Repeated releases as tables: each quantity's values, mean, scatter and typical error."""

from collections.abc import Mapping

from identification.fit import Fit
from identification.report import rounding
from identification.report.listings import Listing
from identification.uncertainty.scatter import Spread, scatter

ODD = "*"
SUMMARY_ROWS = ("mean", "scatter", "error")
"""The last rows of `release_columns`: mean, standard deviation and typical standard error."""


def scatter_table(fits: Mapping[int, Fit]) -> Listing:
    """A row for each quantity, over two or more fits given by the numbers of their releases."""
    numbers = list(fits)
    found = [s for s in scatter(list(fits.values())).quantities if s.scatter is not None]
    mean, spread, error = ([_summary(s)[row] for s in found] for row in range(3))
    return Listing.of(
        f"Scatter over {len(fits)} releases",
        {
            "Quantity": [_heading(s) for s in found],
            "Mean": mean,
            "Scatter": spread,
            "Typical error": error,
            "Remark": [
                f"odd: release {', '.join(str(numbers[at]) for at in s.odd)}" * bool(s.odd)
                for s in found
            ],
        },
    )


def release_columns(fits: Mapping[int, Fit]) -> tuple[dict[str, dict[int | str, str]], set[int]]:
    """Cells by quantity and then by release or summary row, and the releases that are odd."""
    numbers, found = list(fits), scatter(list(fits.values()))
    columns: dict[str, dict[int | str, str]] = {}
    for spread in found.quantities:
        summary = _summary(spread)
        cells: dict[int | str, str] = {
            number: rounding.like(_factor(spread) * value, summary[0]) + (ODD * (at in spread.odd))
            for at, (number, value) in enumerate(zip(numbers, spread.values, strict=True))
            if value is not None
        }
        columns[_heading(spread).replace("zeta", "ζ")] = cells | dict(
            zip(SUMMARY_ROWS, summary, strict=True)
        )
    return columns, {numbers[at] for at in found.odd}


def _factor(spread: Spread) -> float:
    """Damping ratios are shown in per cent."""
    return 100.0 if spread.name.startswith("zeta") else 1.0


def _heading(spread: Spread) -> str:
    if _factor(spread) == 100:
        return f"{spread.name} (%)"
    return f"{spread.name} ({spread.unit})" if spread.unit else spread.name


def _summary(spread: Spread) -> tuple[str, str, str]:
    """The mean to the digit that its scatter or error supports, whichever is larger; then those."""
    factor = _factor(spread)
    mean, deviation, error = (
        factor * value for value in (spread.mean, spread.scatter or 0, spread.typical_error)
    )
    return (
        rounding.rounded(mean, max(deviation, error))[0],
        "" if spread.scatter is None else rounding.rounded(mean, deviation)[1],
        rounding.rounded(mean, error)[1],
    )
