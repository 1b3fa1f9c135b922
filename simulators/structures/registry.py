"""Which simulated structure stands in for a rig's `[model]`."""

from collections.abc import Callable, Mapping
from typing import Any

from simulators.structures.beam import beam_of
from simulators.structures.nonlinear import nonlinear_frame_of
from simulators.structures.shear import default_frame, frame_of, is_written_out, matrices_of
from simulators.structures.structure import Structure

Table = Mapping[str, Any]

# (suits this [model]?, build from the whole rig). The first that suits is taken.
_STRUCTURES: list[tuple[Callable[[Table], bool], Callable[[Table], Structure]]] = [
    (lambda model: bool(model.get("nonlinear") or model.get("sine_force")), nonlinear_frame_of),
    (lambda model: model.get("kind") == "shear", frame_of),
    (lambda model: model.get("kind") == "beam", beam_of),
    (is_written_out, matrices_of),
]


def structure_of(rig: Table) -> Structure:
    """The rig's structure, or a default frame if its model describes none."""
    model = rig.get("model", {})
    return next((build for suits, build in _STRUCTURES if suits(model)), default_frame)(rig)
