"""A record's releases, a line each."""

from collections.abc import Sequence

from identification.report import listings, rounding
from identification.report.listings import Listing
from identification.uncertainty.scatter import scatter
from identification.workflows.releases import ReleaseResult, accepted
from tui.results import aligned_columns
from tui.widgets.canvas import Canvas, cut
from tui.widgets.drawing import Drawing


class ReleaseList(Drawing):
    """Scrolls to keep the chosen release in view."""

    _releases: Sequence[ReleaseResult] = ()
    _chosen: ReleaseResult | None = None
    _drawn: object = None

    def show(self, releases: Sequence[ReleaseResult], chosen: ReleaseResult | None) -> None:
        state = (chosen, [(release, release.shown, release.failure) for release in releases])
        if state != self._drawn:
            self._releases, self._chosen, self._drawn = releases, chosen, state
            self.repaint()

    def paint(self, canvas: Canvas) -> None:
        if self._chosen not in self._releases:
            canvas.write_centred("None so far", "muted")
            return
        fits, room = accepted(self._releases), max(canvas.height - 1, 1)
        odd = {list(fits)[at] for at in scatter(list(fits.values())).odd}
        middle = self._releases.index(self._chosen) - room // 2
        first = max(min(middle, len(self._releases) - room), 0)
        shown = list(enumerate(self._releases, 1))[first : first + room]
        rows = tuple(_row(number, release, number in odd) for number, release in shown)
        headers = (" Release", "f1 (Hz)", "ζ1 (%)", "R²", "Remark")
        header, *lines = map(
            "  ".join, zip(*aligned_columns(Listing("", headers, rows)), strict=True)
        )
        canvas.write(0, 0, header, "strong")
        for row, ((number, release), line) in enumerate(zip(shown, lines, strict=True), 1):
            ink = (
                "axis"
                if release.rejected
                else "error"
                if release.failure
                else "warning" * (number in odd)
            )
            canvas.write(row, 0, cut(line.rstrip(), canvas.width), ink)
            if release is self._chosen:
                canvas.write(row, 0, "▸", "strong")
                canvas.shade(slice(row, row + 1), slice(None), "primary")


def _row(number: int, release: ReleaseResult, odd: bool) -> tuple[str, ...]:
    name = f" {number:<2} {(release.shown or release).request.release_s:.1f} s"
    state = "rejected" if release.rejected else "no fit" if release.failure else "ODD" * odd
    if release.shown is None:
        return name, "", "", "", state or "..."
    fit = release.shown.fit
    first = [f(fit.modes[0]) if fit.modes else "" for f in (listings.frequency, listings.damping)]
    hz, per_cent = (cell.partition(" ± ")[0] for cell in first)
    return name, hz, per_cent, rounding.r_squared(fit.r_squared), state or listings.remark(fit)
