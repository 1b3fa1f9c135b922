"""What `identify --laws` prints."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daq.errors import SourceError
from daq.sources import find_sources
from identification.errors import FitError
from identification.report import rounding
from identification.report.listings import Listing
from identification.workflows.archive import Outcome
from identification.workflows.options import Options
from identification.workflows.rank import Ranking, rank_laws
from tui import output, printing
from tui.commands.batch import Report

_TIE, _DECISIVE = 2.0, 10.0


@dataclass
class RankingReport(Report):
    """Reports each window's best fit like any other, with the ranking after it."""

    _rankings: list[Ranking] = field(default_factory=list)

    def rank(self, laws: str, options: Options, *, save: bool) -> None:
        """Fit all the sources with the candidates in a list such as "viscous,friction"."""
        candidates = [name.strip() for name in laws.split(",") if name.strip()]
        files = [file for source in self.sources for file in find_sources(source)]
        with output.interruptible() as cancel, output.progress("Reading") as advance:
            keys: dict[str, Any] = dict(vars(options), save=save, progress=advance, cancel=cancel)
            for group in [files] if options.joint else [[file] for file in files]:
                try:
                    for ranking in () if cancel.is_set() else rank_laws(group, candidates, **keys):
                        self._add_ranking(ranking)
                except (SourceError, FitError) as error:
                    self.add(Outcome(str(group[0]), (), str(error), False))
        self.finish(interrupted=cancel.is_set())

    def _add_ranking(self, ranking: Ranking) -> None:
        best = ranking.candidates[0].fit
        self.add(Outcome(best.source, (best,), None, False))
        self._rankings.append(ranking)
        if not self.as_json:
            printing.print_listing(_listing(ranking))
            output.console.print(output.text(_conclusion(ranking)))

    def _document(self) -> dict[str, object]:
        return super()._document() | {"rankings": [each.to_json() for each in self._rankings]}


def _listing(ranking: Ranking) -> Listing:
    rows = [
        (
            each.laws,
            str(each.unknowns),
            rounding.r_squared(each.r_squared),
            f"{each.residual_ratio:.3f}",
            f"{each.delta_bic:.1f}",
            f"{each.weight:.3f}",
        )
        for each in ranking.candidates
    ]
    rows += [(name, "", "no fit", "", "", "") for name in ranking.unfitted]
    best = ranking.candidates[0].fit
    title = f"Laws for {Path(best.source).name} from {best.window_s[0]:.4g} s"
    return Listing(title, ("Laws", "Unknowns", "R²", "Residual", "ΔBIC", "Weight"), tuple(rows))


def _conclusion(ranking: Ranking) -> str:
    best, *others = ranking.candidates
    if not others:
        return f"Only {best.laws} was fitted."
    if others[0].delta_bic < _TIE:
        verdict = f"The data cannot choose between {best.laws} and {others[0].laws}"
    else:
        decisive = others[0].delta_bic > _DECISIVE
        verdict = f"The data {'clearly' if decisive else 'mildly'} favour {best.laws}"
    doubt = "" if best.fit.fits_well else " None of them fits well."
    return f"{verdict}, on about {ranking.effective_samples:,.0f} independent samples.{doubt}"
