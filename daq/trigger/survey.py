"""Works through the proposals of a stretch, and gathers the lines of each release."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from daq.trigger.confirm import confirm
from daq.trigger.decay import Beginning, Decay, Ending, Flaw
from daq.trigger.group import Group
from daq.trigger.history import History, Stretch
from daq.trigger.neighbours import BURST, MAIN, flaw_by_kin, rings_on, same_line, sifted
from daq.trigger.onset import LEAD_IN
from daq.trigger.proposals import Kind, Proposal, propose, scales_of
from daq.trigger.release import OVERLAP
from daq.trigger.swing import FEW_CYCLES

_FAINT = 1e-3
"""A line with less than this share of the strongest one's energy is not looked at."""
_MOST_LINES = 6
"""Of one release, that are followed."""
_MOST_FAILURES = {Kind.LINE: 10, Kind.PEAK: 6, Kind.MOVE: 8}
"""Of each kind since the last release was found, which bounds the work."""
_CLOSEST = 0.02
"""Periods that differ by less than this share are followed as one line."""


def survey(
    history: History, stretch: Stretch, known: Sequence[Decay] = (), *, opening: bool = True
) -> list[Decay]:
    """Every candidate of a stretch in order of time: the releases, and those with a flaw.

    Releases that are `known` from another stretch come back as they are, or with a flaw. Unless the
    stretch is `opening`, a decay that is under way at its first row is not its own.
    """
    return _Survey(history, stretch, known, opening).run()


class _Survey:
    def __init__(
        self, history: History, stretch: Stretch, known: Sequence[Decay], opening: bool
    ) -> None:
        self._history, self._stretch, self._opening = history, stretch, opening
        self._scales = scales_of(stretch)
        self._known = {Group([self._rescaled(one)], [0.0] * _MOST_LINES): one for one in known}
        self._groups = list(self._known)
        self._done: list[tuple[Proposal, Decay]] = []
        """Proposals that gave no release, or one that lies elsewhere."""
        self._failures = Counter[tuple[Kind, bool, bool]]()
        self._strongest = max(
            (g.energy for g in self._groups if g.core[1] > stretch.first), default=0.0
        )

    def _rescaled(self, decay: Decay) -> Decay:
        """With its energy in units of this stretch's variances."""
        shown = decay.weights > 0
        factor = float((self._scales[shown] / decay.weights[shown]).min())
        return replace(decay, energy=decay.energy * factor**2)

    def run(self) -> list[Decay]:
        for proposal in sorted(propose(self._stretch, self._scales), key=self._is_brief):
            if self._is_brief(proposal) and any(
                rings_on(group.whole) and group.energy > _FAINT * proposal.energy
                for group in self._groups
            ):
                continue
            if proposal.kind != Kind.MOVE and proposal.energy < _FAINT * self._strongest:
                continue
            if self._failures[self._account(proposal)] == _MOST_FAILURES[proposal.kind]:
                continue
            if (host := self._host(proposal)) is not None:
                self._join(host, proposal)
            elif not any(_repeats(proposal, *each) for each in self._done):
                self._try(proposal)
        groups = sorted(self._groups, key=lambda group: group.core)
        decays = sifted(self._history, [group.whole for group in groups])
        for at, group in enumerate(groups):
            if group in self._known and (
                not decays[at].flaw or group.core[0] < self._stretch.first
            ):
                decays[at] = self._known[group]
        flawed = [one for _, one in self._done if one.flaw]
        decays = [
            replace(one, flaw=shared)
            if (shared := flaw_by_kin(one, decays, flawed)) and one not in self._known.values()
            else one
            for one in decays
        ]
        return sorted(decays + flawed, key=lambda one: one.row)

    def _is_brief(self, proposal: Proposal) -> bool:
        """A move, or a wave that hardly repeats, is only the baseline of anything that rings on."""
        rows = len(self._stretch) * self._stretch.step
        return proposal.kind == Kind.MOVE or rows < FEW_CYCLES * proposal.period

    def _account(self, proposal: Proposal) -> tuple[Kind, bool, bool]:
        """Failures are counted apart where none has been yet, so that handling hides no decay."""
        seen = (min(one.row, near.first) < proposal.middle < one.stop for near, one in self._done)
        return proposal.kind, self._is_brief(proposal), any(seen)

    def _try(self, proposal: Proposal) -> None:
        account = self._account(proposal)
        first, stop = self._room(proposal.middle)
        decay = confirm(self._history, proposal, first, stop)
        if (
            not self._opening
            and decay.beginning == Beginning.UNDER_WAY
            and first == self._stretch.first
        ):
            decay = replace(decay, flaw=decay.flaw or Flaw.TOUCHED)
        if decay.flaw != Flaw.NOT_FREE:
            self._strongest = max(self._strongest, min(proposal.energy, decay.energy))
        if decay.flaw or not decay.row <= proposal.middle < decay.stop:
            self._done.append((proposal, decay))
        if decay.flaw:
            self._failures[account] += 1
            return
        for group in self._groups:
            whole = group.whole
            outlasts = decay.beginning != Beginning.SUDDEN and whole.ending == Ending.FADED
            if outlasts and whole.row < decay.row < whole.stop + decay.period:
                group.add(replace(decay, jolted=False))
                group.tried.append(decay.period)
                return
        self._groups.append(Group([decay], [decay.period]))
        self._failures.clear()

    def _host(self, proposal: Proposal) -> Group | None:
        """The release that holds a proposal, or fills much of its middle half."""
        quarter = (proposal.middle - proposal.first) // 2
        for group in self._groups:
            first, stop = group.core
            if proposal.energy < MAIN * group.energy:
                stop = max(line.stop for line in group.lines)
            if first < proposal.middle + quarter and proposal.middle - quarter < stop:
                return group
        return None

    def _room(self, row: int, own: Group | None = None) -> tuple[int, int]:
        """The rows around a row that no other release has."""
        cores = [group.core for group in self._groups if group is not own]
        # A window may end a little after the release that disturbs it.
        ends = (stop - int(OVERLAP * (stop - first)) for first, stop in cores if first <= row)
        starts = (first for first, _ in cores if first > row)
        stretch = self._stretch
        return max([stretch.first, *ends]), min(starts, default=self._history.now)

    def _join(self, host: Group, proposal: Proposal) -> None:
        """Follow a further line of a release, if it may be slower or last longer."""
        span = proposal.stop - proposal.first
        # Neighbouring modes are told apart by a frame as long as the proposal's.
        near = max(2 * proposal.period**2 / span, _CLOSEST * proposal.period)
        if proposal.kind == Kind.MOVE or len(host.tried) == _MOST_LINES:
            return
        if any(abs(proposal.period - period) < near for period in host.tried):
            return
        whole = host.whole
        slower = proposal.period > whole.period and proposal.energy >= MAIN * whole.energy
        longer = whole.ending == Ending.FADED and 2 * span > whole.stop - whole.row
        if not (slower or (longer and proposal.kind == Kind.LINE)):
            return
        host.tried.append(proposal.period)
        first, stop = self._room(whole.row, host)
        first = max(first, round(whole.row - 2 * LEAD_IN * proposal.period - span))
        seed = replace(
            proposal, first=max(proposal.first, whole.row), stop=min(proposal.stop, whole.stop)
        )
        line = confirm(
            self._history, proposal, first, stop, alone=False, seed=(seed.first, seed.stop)
        )
        if line.flaw is None and line.row < whole.stop and line.stop > whole.row:
            together = abs(line.row - whole.row) < LEAD_IN * max(line.period, whole.period)
            stop = line.stop if whole.ending == Ending.FADED else min(line.stop, whole.stop)
            host.add(replace(line, stop=stop, jolted=line.jolted and together))


def _repeats(proposal: Proposal, earlier: Proposal, decay: Decay) -> bool:
    """Whether a proposal would only find a decay again."""
    span, inside = proposal.stop - proposal.first, earlier.first <= proposal.middle < earlier.stop
    if Kind.MOVE in (proposal.kind, earlier.kind):
        return (
            proposal.kind == earlier.kind and inside and same_line(proposal.period, earlier.period)
        )
    if proposal.kind == Kind.PEAK and decay.flaw == Flaw.NOT_FREE:
        within = decay.row - span < proposal.first and proposal.stop < decay.stop
        within &= bool(earlier.weights[proposal.weights > 0].all())  # It shows in no other channel.
        if within and 1 / BURST < proposal.period / decay.period < BURST:
            return True
    inside &= 2 * span > earlier.stop - earlier.first
    found = decay.row <= proposal.middle < decay.stop
    return same_line(proposal.period, earlier.period) and (inside or found)
