"""One fit, of one window or of several jointly. Every fit that the product makes is made here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pullback
from identification.control import Control
from identification.fit import Fit
from identification.fitting.frequency_response import with_hits
from identification.fitting.pipeline import fit_trials
from identification.fitting.solve import Solver
from identification.models.trial import all_sensors
from identification.rig import Rig
from identification.uncertainty.scatter import physical_values
from identification.workflows.excerpts import Excerpt, excerpts_of
from identification.workflows.geometry import with_geometry
from identification.workflows.options import Options
from identification.workflows.rank import Ranking, candidate_rigs, rank
from identification.workflows.request import FitRequest
from identification.workflows.setups import joined_fit, with_common_names
from pullback.errors import PullbackError

_OUT_OF_DATE = (
    "The saved fit is not what its settings give now, so this one is new. The calibration has "
    "been corrected since, or another version of Pullback made it."
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One fit of a release, and how it was made."""

    fit: Fit
    request: FitRequest
    saved: str = ""
    """Where it is kept, if it is: "in the record", or in which file."""
    obstacle: str = ""
    """Why it cannot be made again, and so has no curves."""
    own: bool = False
    """The user asked for it in the browser, and is warned before it is discarded."""
    ranking: Ranking | None = None
    """Where laws were ranked: all the candidates, of which `fit` is the best."""

    @property
    def unsaved(self) -> bool:
        return self.own and not self.saved

    @property
    def lacks_curves(self) -> bool:
        """Curves are not stored; fitting again brings them back."""
        return not self.fit.curves and not self.obstacle


def attempt(requests: Sequence[FitRequest], control: Control) -> Attempt:
    """Fit one structure to all the windows, with the options of the first."""
    first, options = requests[0], requests[0].options
    excerpts = _excerpts(requests)
    run = ", ".join(dict.fromkeys(r.record.run for r in requests if r.record.run))

    def fit_with(rig: Rig, control: Control) -> Fit:
        own = options if options.laws is None else replace(options, rig=rig)
        fit = _fit(excerpts, rig, own, control)
        if fit.hits and fit.fitted_to == "modes" and fit.identifiability.verdict != "unique":
            # The force cannot drive a fit to modes, which so has no scale.
            fit = _fit(_excerpts(requests, after_hits=True), rig, own, control)
        return replace(fit, run=run)

    if options.laws is None:
        return Attempt(fit_with(first.rig, control), first)
    ranking = rank(candidate_rigs(options.rig, options.laws), fit_with, control)
    return Attempt(ranking.candidates[0].fit, first, ranking=ranking)


def _excerpts(requests: Sequence[FitRequest], *, after_hits: bool = False) -> list[Excerpt]:
    each = (excerpts_of(r.record, r.release, r.options, after_hits=after_hits) for r in requests)
    return with_common_names([excerpt for own in each for excerpt in own])


def _fit(excerpts: list[Excerpt], rig: Rig, options: Options, control: Control) -> Fit:
    def together(*some: Excerpt) -> Fit:
        return fit_trials(
            [each.trial for each in some],
            rig.model,
            modes=options.modes,
            solver=Solver(options.estimator_for(rig), options.seed, control),
            posterior=options.posterior,
            origins=[each.origin for each in some],
            folder=rig.folder,
        )

    hits = [block for each in excerpts for block in each.hits]
    excerpts = [each for each in excerpts if not _only_overloads(each)] or excerpts
    setups = {tuple(sensor.name for sensor in each.trial.sensors) for each in excerpts}
    # A physical model joins the set-ups by itself. Without one, only their shapes can.
    roving = len(setups) > 1 and not rig.model.physical
    # No two hits are quite alike, and what only one of them shows is no mode of the structure.
    struck = len(excerpts) > 1 and hits and not (rig.model.physical or rig.trigger.whole)
    fit = joined_fit(excerpts, together) if roving or struck else together(*excerpts)
    fit = with_hits(fit, hits)
    fit = with_geometry(fit, rig.geometry, all_sensors([each.trial for each in excerpts]))
    fit = fit.with_remarks(
        warnings=[sentence for each in excerpts for sentence in each.warnings],
        notes=[sentence for each in excerpts for sentence in each.notes],
    )
    return replace(
        fit,
        settings=options.settings(),
        rig=rig.text,
        version=pullback.__version__,
    )


def _only_overloads(excerpt: Excerpt) -> bool:
    return bool(excerpt.hits) and all(block.hit.overloaded for block in excerpt.hits)


def redrawn(old: Attempt, control: Control) -> Attempt:
    """An attempt with its curves, or with the reason why it can have none.

    If its settings no longer give that fit, the result is a new one, which is not saved.
    """
    try:
        new = attempt([old.request.with_posterior(False)], control)
        if _agree(old.fit, new.fit):
            return replace(old, fit=replace(old.fit, curves=new.fit.curves))
        new = attempt([old.request], control) if old.request.options.posterior else new
    except (PullbackError, OSError) as error:
        return replace(old, obstacle=str(error))
    return replace(new, fit=replace(new.fit, notes=(_OUT_OF_DATE, *new.fit.notes)))


def _agree(old: Fit, new: Fit) -> bool:
    """Whether they differ by less than the errors that are quoted."""
    if len(old.modes) != len(new.modes) or old.channels != new.channels:
        return False
    pairs: list[tuple[float, float, float | None]] = [(old.r_squared, new.r_squared, 1e-3)]
    for was, now in zip(old.modes, new.modes, strict=True):
        pairs.append((was.frequency_hz, now.frequency_hz, was.frequency_hz_std))
        pairs.append((was.damping_ratio, now.damping_ratio, was.damping_ratio_std))
        pairs += [(value, now.shape.get(name, math.inf), 5e-3) for name, value in was.shape.items()]
    # Only an amplitude shows that every sensitivity has been changed alike.
    sizes = [max((m.amplitude or 0.0 for m in fit.free_modes), default=0.0) for fit in (old, new)]
    pairs.append((sizes[0], sizes[1], 0.01 * sizes[0]))
    if old.identifiability.verdict == "unique":
        values = physical_values(new)
        pairs += [
            (was.value, values[name].value if name in values else math.inf, was.std)
            for name, was in physical_values(old).items()
        ]
    return all(std is None or abs(a - b) <= std + 1e-7 * abs(a) for a, b, std in pairs)
