"""A record's releases, a line each."""

from collections.abc import Sequence

from identification.report import listings, rounding, tally
from identification.report.listings import Listing
from identification.uncertainty.scatter import scatter
from identification.workflows.releases import ReleaseResult, accepted
from tui.results import aligned_columns
from tui.widgets.canvas import Canvas, cut
from tui.widgets.drawing import Drawing


class CaseList(Drawing):
    """Scrolls to keep the chosen release in view."""

    _cases: Sequence[ReleaseResult] = ()
    _chosen: ReleaseResult | None = None
    _drawn: object = None

    def show(self, cases: Sequence[ReleaseResult], chosen: ReleaseResult | None) -> None:
        state = (chosen, [(case, case.shown, case.failure) for case in cases])
        if state != self._drawn:
            self._cases, self._chosen, self._drawn = cases, chosen, state
            self.repaint()

    def paint(self, canvas: Canvas) -> None:
        if self._chosen not in self._cases:
            canvas.write_centred("None so far", "muted")
            return
        fits, room = accepted(self._cases), max(canvas.height - 1, 1)
        odd = {list(fits)[at] for at in scatter(list(fits.values())).odd}
        middle = self._cases.index(self._chosen) - room // 2
        first = max(min(middle, len(self._cases) - room), 0)
        shown = list(enumerate(self._cases, 1))[first : first + room]
        rows = tuple(_row(number, case, number in odd) for number, case in shown)
        headers = (" Release", "f1 (Hz)", "ζ1 (%)", "R²", "Remark")
        header, *lines = map(
            "  ".join, zip(*aligned_columns(Listing("", headers, rows)), strict=True)
        )
        canvas.write(0, 0, header, "strong")
        for row, ((number, case), line) in enumerate(zip(shown, lines, strict=True), 1):
            ink = (
                "axis"
                if case.rejected
                else "error"
                if case.failure
                else "warning" * (number in odd)
            )
            canvas.write(row, 0, cut(line.rstrip(), canvas.width), ink)
            if case is self._chosen:
                canvas.write(row, 0, "▸", "strong")
                canvas.shade(slice(row, row + 1), slice(None), "primary")


def _row(number: int, case: ReleaseResult, odd: bool) -> tuple[str, ...]:
    name = f" {number:<2} {(case.shown or case).request.release_s:.1f} s"
    state = "rejected" if case.rejected else "no fit" if case.failure else "ODD" * odd
    if case.shown is None:
        return name, "", "", "", state or "..."
    fit = case.shown.fit
    first = [f(fit.modes[0]) if fit.modes else "" for f in (listings.frequency, listings.damping)]
    hz, per_cent = (cell.partition(" ± ")[0] for cell in first)
    return name, hz, per_cent, rounding.r_squared(fit.r_squared), state or tally.remark(fit)
