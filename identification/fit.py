"""The one result type. Its field names are the JSON keys; values are SI, None where unknown."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, SkipValidation, TypeAdapter

from identification.arrays import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERABLE_MISFIT = 0.02
"""The part of the signal, noise apart, that a good fit may leave unexplained."""


@dataclass(frozen=True)
class Value:
    """An estimate and its standard error, which is None where the data do not fix it."""

    value: float
    std: float | None
    unit: str = ""
    held: bool = False
    """It was given, not fitted."""


@dataclass(frozen=True)
class Uncertainty:
    """A standard uncertainty that counts the rig's tolerances as well as the noise."""

    std: float
    interval: tuple[float, float]
    """Central, of 95 %. Where one tolerance rules, it is narrower than ±1.96 `std`."""
    largest_source: str
    sources: dict[str, float]
    """The part of each: "noise", a channel's as "a1 sensitivity", or a known value's as "m1"."""


@dataclass(frozen=True)
class DampingLaw:
    """A plain law for the decay rate σ = −a' / a, in 1/s, against the amplitude a."""

    name: str
    """"viscous", "friction", "drag", a sum of those such as "viscous + drag", or "power"."""
    equation: str
    coefficients: dict[str, Value]


@dataclass(frozen=True)
class Backbone:
    """A mode's frequency and damping as it dies out: points along a smooth curve."""

    time_s: tuple[float, ...]
    """From the start of the window."""
    amplitude: tuple[float, ...]
    """On `channel`, where the mode is largest, in that channel's unit."""
    frequency_hz: tuple[float, ...]
    frequency_hz_std: tuple[float, ...]
    damping_ratio: tuple[float, ...]
    damping_ratio_std: tuple[float, ...]
    frequency_varies: bool
    damping_varies: bool
    channel: str = ""
    unit: str = ""
    order: int = 0
    """How many time derivatives lie between the displacement and what the channel reads."""
    damping_law: DampingLaw | None = None
    """Where the damping follows one."""


@dataclass(frozen=True)
class Mode:
    """A mode of vibration, with its undamped natural frequency |λ| / 2π."""

    frequency_hz: float
    frequency_hz_std: float | None
    damping_ratio: float
    damping_ratio_std: float | None
    shape: dict[str, float] = field(default_factory=dict)
    """The real mode shape at each channel, the largest being 1."""
    shape_std: dict[str, float | None] = field(default_factory=dict)
    outline: tuple[tuple[float, float], ...] = ()
    """(place, deflection) along the whole structure, by floor or metre, where a model gives it."""
    amplitude: float | None = None
    """At the start of the window, on the channel where it is largest."""
    harmonic: bool = False
    """True only in fits stored by version 0.1, which listed harmonics among the modes."""
    backbone: Backbone | None = None
    share: float | None = None
    """A measured mode's part of the motion's energy, each channel weighted by its noise."""
    harmonics: dict[str, float] = field(default_factory=dict)
    """By multiple, such as "3": its RMS over the mode's own, where the mode is largest."""
    shape_magnitude: dict[str, float] = field(default_factory=dict)
    shape_phase_deg: dict[str, float] = field(default_factory=dict)
    """With `shape_magnitude`, the complex shape whose real part is `shape`."""
    complex_shape: bool = False
    """Its channels are clearly neither in phase nor in opposition."""
    modal_mass: float | None = None
    """φᵀ M φ for `shape`, in kg (kg m² if its largest entry is a rotation), under a known force."""
    modal_mass_std: float | None = None
    scaled_shape: dict[str, float] = field(default_factory=dict)
    """The mass-normalised shape, `shape` / √`modal_mass`."""
    floor_motion: tuple[Vector, ...] = ()
    """Of rigid floors, from the lowest: x, y and θ at the origin, in the scale of `shape`."""
    motion: dict[str, Vector] = field(default_factory=dict)
    """x, y and z at the geometry's points, where they are known, in the scale of `shape`."""


def pole_of(frequency_hz: float, damping_ratio: float) -> complex:
    """λ = ω (−ζ + i √(1 − ζ²)), in rad/s, of a mode that is at most critically damped."""
    damped = math.sqrt(max(1 - damping_ratio**2, 0.0))
    return math.tau * frequency_hz * complex(-damping_ratio, damped)


@dataclass(frozen=True)
class Geometry:
    """What the mode shapes are drawn on."""

    points: dict[str, Vector]
    lines: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class StoreyCurve:
    """One storey's equivalent spring and dashpot, in successive pieces of a decay."""

    storey: int
    time_s: tuple[float, ...]
    """The middle of each piece, from the start of the window."""
    drift: tuple[float, ...]
    """The amplitude of the storey's drift, in metres, in the main mode."""
    stiffness: tuple[float, ...]
    stiffness_std: tuple[float, ...]
    damping: tuple[float, ...]
    damping_std: tuple[float, ...]
    stiffness_unit: str
    damping_unit: str
    headline_drift: float
    """The drift at which the fit's `parameters` hold."""


@dataclass(frozen=True)
class Solution:
    """One of the parameter sets that fit equally well."""

    weight: float
    parameters: dict[str, float]


@dataclass(frozen=True)
class Identifiability:
    """Whether the data fix the parameters."""

    verdict: Literal["unique", "several", "undetermined"]
    solutions: tuple[Solution, ...]
    explanation: tuple[str, ...] = ()
    """In plain words: what is left open, and how far the search for equivalent solutions went."""


@dataclass(frozen=True)
class Posterior:
    """The posterior as weighted samples of the parameters."""

    samples: dict[str, tuple[float, ...]]
    weights: tuple[float, ...]
    intervals: dict[str, tuple[float, float]]
    """Central 95 % credible intervals."""
    dimension: int
    """Of the manifold of good fits; 0 for isolated optima."""
    complete: bool
    """False if the search ran out of budget or was cancelled."""
    evaluations: int
    advice: tuple[str, ...] = ()


@dataclass(frozen=True)
class Step:
    """One row of the iteration table."""

    error: float
    """The weighted mean squared error."""
    slope: float | None
    """Its slope along the step, where the estimator knows it."""
    steps: int
    """Evaluations of the model in this iteration."""


@dataclass(frozen=True)
class Window:
    """One stretch of a record that went into a fit, and what was fitted to it alone."""

    source: str
    release_s: float | None
    window_s: tuple[float, float]
    r_squared: float
    initial_state: dict[str, Value]
    baseline: dict[str, Value]
    """Each channel's offset and drift."""
    channels: tuple[str, ...] = ()
    """Those that it measured, in the order of its curves. Empty in fits stored by version 0.1."""


@dataclass(frozen=True)
class Hit:
    """One blow of a hammer."""

    source: str
    time_s: float
    peak: float
    """In N, or else in the force channel's own unit."""
    double: bool = False
    overloaded: tuple[str, ...] = ()
    """The channels that it clipped."""
    used: bool = True
    """Whether it counts in the frequency response."""


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """One channel's response to a hammer at one place, pooled over the hits. All arrays are 1-D."""

    channel: str
    force: str
    measures: str
    unit: str
    hits: int
    frequency_hz: Any
    h1: Any
    coherence: Any
    """1 throughout for a single hit."""
    fitted: Any
    """Of the fitted poles, with residues by least squares. NaN far above the highest mode."""


@dataclass(frozen=True, eq=False)
class Curves:
    """A window's measurement beside the model's response, both of shape (channels, samples)."""

    time_s: Any
    measured: Any
    fitted: Any
    frequency_responses: tuple[FrequencyResponse, ...] = ()
    """Of the whole fit, kept with its first window's curves."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What was identified from one release, or from several together."""

    source: str
    release_s: float | None
    window_s: tuple[float, float]
    r_squared: float
    modes: tuple[Mode, ...]
    """The fitted model's modes, by rising frequency."""
    parameters: dict[str, Value]
    identifiability: Identifiability
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """Assumptions and conventions that a reader should know, none of them a fault."""
    run: str = ""
    """Its run's name, if the source holds several."""
    model: str = "modal"
    channels: dict[str, str] = field(default_factory=dict)
    """The fitted channels and their units."""
    free_modes: tuple[Mode, ...] = ()
    """The measured modes, fitted with no physical model. For the modal model they are `modes`."""
    derived: dict[str, Value] = field(default_factory=dict)
    """Quantities that follow from the parameters, such as Young's modulus."""
    chain: dict[str, Value] = field(default_factory=dict)
    """The parts of the measurement chain that were stated or fitted, such as "a3 delay"."""
    total_uncertainty: dict[str, Uncertainty] = field(default_factory=dict)
    """Of the fitted parameters and derived quantities, if the rig gives any tolerance."""
    storeys: tuple[StoreyCurve, ...] = ()
    """For a linear shear building whose main mode changes with amplitude."""
    covariance: dict[str, dict[str, float]] = field(default_factory=dict)
    """Of the parameters that were fitted and that the data determine, in their reported units."""
    windows: tuple[Window, ...] = ()
    """One, or several in a joint fit; `source`, `release_s` and `window_s` are the first's."""
    geometry: Geometry | None = None
    hits: tuple[Hit, ...] = ()
    fitted_to: Literal["time histories", "modes"] = "time histories"
    estimator: str = "auto"
    converged: bool = True
    stop_reason: str = ""
    fits_well: bool = True
    unexplained: float | None = None
    """The part of the signal that the fit leaves, noise apart."""
    ambient: float | None = None
    """Where ambient vibration was found: its RMS over the decay's at the start."""
    iterations: tuple[Step, ...] = ()
    posterior: Posterior | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """The options as they were given."""
    rig: str = ""
    """The text of the rig that was used, whether passed or stored in the record."""
    version: str = ""
    curves: Annotated[SkipValidation[Any], Field(exclude=True)] = field(
        default=(), compare=False, repr=False
    )
    """A tuple of `Curves`, one for each window. Not stored, and not in the JSON."""

    @property
    def frequency_responses(self) -> tuple[FrequencyResponse, ...]:
        """One for each channel and place of the hammer. Like the curves, they are not stored."""
        return tuple(response for curves in self.curves for response in curves.frequency_responses)

    def with_remarks(self, *, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> "Fit":
        """A copy with these warnings and notes after its own, each sentence once."""
        return replace(
            self,
            warnings=tuple(dict.fromkeys([*self.warnings, *warnings])),
            notes=tuple(dict.fromkeys([*self.notes, *notes])),
        )

    def __repr__(self) -> str:
        from identification.report import notebook

        return notebook.summary(self)

    def _repr_html_(self) -> str:
        from identification.report import notebook

        return notebook.html(self)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Data, fit and residual on every channel, in SI units. It needs no display.

        For a window, pass `pyplot.figure()` and call `pyplot.show()`. A stored fit has no curves,
        and raises PullbackError.
        """
        from identification.report import notebook

        return notebook.plot(self, figure)

    def to_frame(self) -> Any:
        """A pandas DataFrame of `value`, `std`, `unit` and `held`, indexed by f1, zeta1, k1…"""
        from identification.report import notebook

        return notebook.frame(self)

    def to_json(self) -> dict[str, Any]:
        """The fit as plain JSON values."""
        document: dict[str, Any] = codec().dump_python(self, mode="json")
        return document

    @staticmethod
    def from_json(document: dict[str, Any]) -> "Fit":
        """The fit that `to_json` described."""
        return codec().validate_python(document)


@cache
def codec() -> TypeAdapter[Fit]:
    """To and from JSON. It takes longer to build than a fit takes, so it is built when needed."""
    return TypeAdapter(Fit)
