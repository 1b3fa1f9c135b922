"""Which simulated structure stands in for a rig's `[model]`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from simulators.structures.beam import beam_of
from simulators.structures.linear import LinearStructure
from simulators.structures.nonlinear import nonlinear_frame_of
from simulators.structures.rigid_floors import direction_of, position_of, twisting_frame_of
from simulators.structures.shear import default_frame, frame_of, is_written_out, matrices_of
from simulators.structures.structure import Point, Structure

Table = Mapping[str, Any]

# (suits this [model]?, build from the whole rig). The first that suits is taken.
_STRUCTURES: list[tuple[Callable[[Table], bool], Callable[[Table], Structure]]] = [
    (lambda model: bool(model.get("nonlinear") or model.get("sine_force")), nonlinear_frame_of),
    (lambda model: model.get("kind") == "shear", frame_of),
    (lambda model: model.get("kind") == "rigid-floors", twisting_frame_of),
    (lambda model: model.get("kind") == "beam", beam_of),
    (is_written_out, matrices_of),
]


def structure_of(rig: Table) -> Structure:
    """The rig's structure, or a default frame if its model describes none."""
    model = rig.get("model", {})
    structure = next((build for suits, build in _STRUCTURES if suits(model)), default_frame)(rig)
    string = _string(rig)
    if string and isinstance(structure, LinearStructure):
        return replace(structure, string=string)
    return structure


def stated_pull(rig: Table) -> Table:
    """The rig's `[pull]`, or the last of several; empty if it has none."""
    stated = rig.get("pull") or [{}]
    pull: Table = stated if isinstance(stated, Mapping) else stated[-1]
    return pull


def _string(rig: Table) -> Point | None:
    """Where the rig puts its pull, or its load cell."""
    pull, channels = stated_pull(rig), rig.get("channel", ())
    beside = [c for c in channels if "channel" in pull and c.get("name") == pull["channel"]]
    return _first_place(rig, [pull, *beside]) or force_place(rig, channels)


def force_place(rig: Table, channels: Sequence[Table]) -> Point | None:
    """Where the first of the channels that measure force acts, if the rig says so."""
    return _first_place(rig, [c for c in channels if c.get("measures") == "force"])


def _first_place(rig: Table, tables: Sequence[Table]) -> Point | None:
    placed = (t for t in tables if isinstance(t.get("at"), int | float))
    return next(
        (Point(t["at"], "displacement", position_of(t, rig), direction_of(t)) for t in placed), None
    )
