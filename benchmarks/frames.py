"""Shear frames with known answers, for the linear benchmarks and tests.

Nothing here uses the product's models: responses come from the matrix exponential.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, expm
from scipy.signal import lfilter

from identification.models.shear_settings import ShearSettings
from identification.models.trial import Sensor, Trial


def chain(links):
    """The matrix of springs or dashpots that join each floor to the one below."""
    links = np.asarray(links, dtype=float)
    return np.diag(links + np.append(links[1:], 0)) - np.diag(links[1:], 1) - np.diag(links[1:], -1)


def state_matrix(mass, damping, stiffness):
    size = len(mass)
    forces = -np.linalg.solve(mass, np.hstack([stiffness, damping]))
    return np.vstack([np.eye(size, 2 * size, size), forces])


def free_states(system, state, rate_hz, samples):
    """Shape (state, samples)."""
    states, step = np.array(state, dtype=float)[:, None], expm(system / rate_hz)
    while states.shape[1] < samples:
        states, step = (
            np.hstack([states, step @ states[:, : samples - states.shape[1]]]),
            step @ step,
        )
    return states


@dataclass(frozen=True)
class Frame:
    """A frame, its sensors and its record. `dampers` are dashpots, ratios, or alpha and beta."""

    masses: tuple
    springs: tuple
    dampers: tuple
    damping: str = "storey"
    floors: tuple = ()
    """Those with an accelerometer; by default all."""
    rate_hz: float = 1000.0
    samples: int = 10_000
    pulled: int = -1

    @property
    def storeys(self):
        return len(self.masses)

    @property
    def sensors(self):
        floors = self.floors or range(1, self.storeys + 1)
        return tuple(Sensor(f"floor{floor}", at=floor, unit="m/s²") for floor in floors)

    @property
    def truth(self):
        """Every parameter, by the model's names."""
        prefix = "c" if self.damping == "storey" else "zeta"
        groups = {"m": self.masses, "k": self.springs}
        named = dict(zip(("alpha", "beta"), self.dampers, strict=False))
        if self.damping != "rayleigh":
            groups[prefix], named = self.dampers, {}
        return {
            f"{p}{i}": float(v) for p, vs in groups.items() for i, v in enumerate(vs, 1)
        } | named

    def settings(self, known=None, **keys):
        """By default with the masses known."""
        names = known if known is not None else [n for n in self.truth if n.startswith("m")]
        held = {name: self.truth[name] for name in names}
        return ShearSettings(
            kind="shear", storeys=self.storeys, damping=self.damping, known=held, **keys
        )

    @property
    def matrices(self):
        mass, stiffness = np.diag(np.array(self.masses, dtype=float)), chain(self.springs)
        if self.damping == "storey":
            return mass, chain(self.dampers), stiffness
        if self.damping == "rayleigh":
            return mass, self.dampers[0] * mass + self.dampers[1] * stiffness, stiffness
        squares, shapes = eigh(stiffness, mass)
        rates = 2 * np.array(self.dampers) * np.sqrt(squares)
        return mass, mass @ shapes * rates @ shapes.T @ mass, stiffness

    @property
    def system(self):
        return state_matrix(*self.matrices)

    @property
    def poles(self):
        poles = np.linalg.eigvals(self.system)
        return np.array(sorted(poles[poles.imag > 0], key=abs))

    @property
    def released_state(self):
        """At rest under 10 N."""
        force = 10.0 * np.eye(self.storeys)[self.pulled]
        return np.append(np.linalg.solve(chain(self.springs), force), np.zeros(self.storeys))

    def accelerations(self, state=None):
        """Shape (sensors, samples)."""
        state = self.released_state if state is None else state
        rows = self.system[[self.storeys + sensor.at - 1 for sensor in self.sensors]]
        return rows @ free_states(self.system, state, self.rate_hz, self.samples)

    def trial(self, rng=None, level=0.02, memory=0.0):
        """With noise of `level` times each channel's RMS, AR(1) with coefficient `memory`."""
        clean = self.accelerations()
        if rng is not None:
            clean += level * rms(clean) * unit_noise(rng, clean.shape, memory)
        return Trial(self.rate_hz, self.sensors, clean)


def rms(signals):
    return np.sqrt((signals**2).mean(axis=1, keepdims=True))


def unit_noise(rng, shape, memory=0.0):
    white = rng.standard_normal((shape[0], shape[1] + 100))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[:, 100:]


REFERENCE = Frame((1.0, 1.0, 1.0), (1500.0, 1200.0, 900.0), (0.6, 0.5, 0.4))


def cramer_rao(frame, level=0.02):
    """The least standard error of each spring and dashpot, with the initial state unknown."""
    count = frame.storeys
    centre = np.concatenate([frame.springs, frame.dampers, frame.released_state])
    noise = level * rms(frame.accelerations())

    def response(values):
        moved = replace(frame, springs=values[:count], dampers=values[count : 2 * count])
        return (moved.accelerations(values[2 * count :]) / noise).ravel()

    steps = np.diag(1e-6 * np.maximum(np.abs(centre), 1.0))
    jacobian = np.array(
        [(response(centre + h) - response(centre - h)) / (2 * h.sum()) for h in steps]
    )
    errors = np.sqrt(np.linalg.inv(jacobian @ jacobian.T).diagonal())
    return dict(zip(list(frame.truth)[count:], errors, strict=False))


HARDSHIPS = ("none", "close modes", "heavy damping", "missing sensors")


def random_frame(rng, hardship="none"):
    """One to eight storeys (two or more where the hardship needs them), mode 1 at 1 to 10 Hz."""
    storeys = int(rng.integers(2 if hardship in ("close modes", "missing sensors") else 1, 9))
    masses, springs = rng.uniform(0.6, 1.6, (2, storeys))
    if hardship == "close modes":
        # A light top floor tuned to a mode below splits it in two, about 1 to 10 % apart.
        below = eigh(chain(springs[:-1]), np.diag(masses[:-1]), eigvals_only=True)
        masses[-1] = 10 ** rng.uniform(-3.5, -1.7)
        springs[-1] = masses[-1] * below[rng.integers(min(storeys - 1, 2))]
    natural = np.sqrt(eigh(chain(springs), np.diag(masses), eigvals_only=True))
    first = 2 * np.pi * 10 ** rng.uniform(0, 1)
    springs, natural = springs * (first / natural[0]) ** 2, natural * first / natural[0]
    ratio = (
        rng.uniform(0.05, 0.15) if hardship == "heavy damping" else 10 ** rng.uniform(-2.5, -1.6)
    )
    damping = str(rng.choice(["storey", "modal"]))
    scatter = rng.uniform(0.7, 1.3, storeys)
    dampers = 2 * ratio / first * springs * scatter if damping == "storey" else ratio * scatter
    floors = ()
    if hardship == "missing sensors":
        floors = tuple(sorted(rng.permutation(storeys)[: rng.integers(1, storeys)] + 1))
    rate_hz = rng.uniform(8, 20) * natural[-1] / (2 * np.pi)
    cycles = np.clip(3 / (2 * np.pi * ratio), 6, 40)
    return Frame(
        tuple(masses),
        tuple(springs),
        tuple(dampers),
        damping,
        tuple(int(floor) for floor in floors),
        float(rate_hz),
        max(int(cycles * 2 * np.pi / first * rate_hz), 400),
        pulled=-2 if hardship == "close modes" else -1,
    )
