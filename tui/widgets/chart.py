"""The values that `Plot` draws, which the report shares."""

from identification.report.chart import Chart, Lane, Marker, Series, Span

__all__ = ["Chart", "Lane", "Marker", "Series", "Span"]
