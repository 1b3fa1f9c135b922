"""The two structures of Katafygiotis, Papadimitriou and Lam, for the scripts that update them.

The records and the reference posteriors are worked out here by modal superposition, with none of
Pullback's models. Both structures start at rest, and their damping is known to be 2 % in each mode.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
import tomli_w
from scipy.io import mmwrite, savemat
from scipy.signal import butter, lfilter
from scipy.sparse import coo_array

import pullback

STEP_S, DAMPING = 0.02, 0.02
IN_SI = {"": 1.0, "g": 9.80665, "m/s2": 1.0, "cm/s2": 0.01, "gal": 0.01}


def ground_motion(path=None):
    """30 s at 50 Hz in m/s²: from a file, or else filtered noise about as strong as El Centro."""
    time = np.arange(1500) * STEP_S
    if path is None:
        noise = lfilter(
            *butter(2, [0.02, 0.2], "band"), np.random.default_rng(1940).normal(size=1500)
        )
        return 3.5 * noise * (1 - np.exp(-time)) * np.exp(-time / 12)
    record = pullback.open_record(path)
    unit = record.channels[0].unit.lower().replace("²", "2").replace("^", "")
    samples = record.read(0, record.segments[0].stop)[:, 0] * IN_SI[unit]
    return np.interp(time, np.arange(len(samples)) / record.rate_hz, samples, right=0.0)


@numba.njit
def superposed(omegas, shares, ground, order):
    """Σ over modes of share × x, where x'' + 2ζω x' + ω² x = −ground, for each row of modes.

    Exact for a ground acceleration that is straight between samples. Order 2 gives x'' + ground.
    """
    histories = np.zeros((len(omegas), len(ground)))
    for row, mode in np.ndindex(omegas.shape):
        pole = omegas[row, mode] * (1j * np.sqrt(1 - DAMPING**2) - DAMPING)
        decay, gain = np.exp(pole * STEP_S), shares[row, mode] * pole**order / pole.imag
        late = (decay - 1 - pole * STEP_S) / (pole**2 * STEP_S)
        early, z = (decay - 1) / pole - late, 0j
        for step in range(1, len(ground)):
            z = decay * z - (early * ground[step - 1] + late * ground[step])
            histories[row, step] += (gain * z).imag
    return histories


def distance(first, second):
    """Kolmogorov's, between two sets of (values, weights)."""
    values = np.concatenate([first[0], second[0]])
    steps = np.concatenate(
        [np.divide(w, s * np.sum(w)) for s, (_, w) in ((1, first), (-1, second))]
    )
    return float(np.abs(np.cumsum(steps[np.argsort(values)])).max())


@dataclass(frozen=True, eq=False)
class Example:
    """K = Σ θ_i K_i with lumped masses, shaken at its base, with one accelerometer."""

    masses: np.ndarray
    substructures: np.ndarray
    true_stiffness: np.ndarray
    sensor: int
    """From 0."""
    bounds: tuple[float, float]
    ground: np.ndarray
    noise: float
    """As a part of the response's standard deviation."""
    seed: int = 0

    @property
    def names(self):
        return [f"theta{number + 1}" for number in range(len(self.substructures))]

    def stiffness(self, theta):
        return np.tensordot(theta, self.substructures, 1)

    def motion(self, stiffness, place, order):
        """For each K, one coordinate's displacement (order 0) or absolute acceleration (2)."""
        heavy, light = self.masses > 0, self.masses == 0
        spread = np.tile(np.eye(len(heavy))[:, heavy], (len(stiffness), 1, 1))
        massless = stiffness[:, light]
        spread[:, light] = -np.linalg.solve(massless[..., light], massless[..., heavy])
        root = np.sqrt(self.masses[heavy])
        squares, vectors = np.linalg.eigh(spread.mT @ stiffness @ spread / root / root[:, None])
        shares = (spread[:, None, place] / root @ vectors)[:, 0] * (root @ vectors)
        return superposed(np.sqrt(squares), shares, self.ground, order)

    @cached_property
    def measured(self):
        (clean,) = self.motion(self.true_stiffness[None], self.sensor, 2)
        return np.random.default_rng(self.seed).normal(clean, self.noise * clean.std())

    def log_density(self, thetas):
        """Equation 7 with a uniform prior, for each row."""
        allowed = np.clip(thetas, *self.bounds)
        misfits = self.measured - self.motion(self.stiffness(allowed), self.sensor, 2)
        logs = -(len(self.measured) - 1) / 2 * np.log(np.vecdot(misfits, misfits))
        return np.where((allowed == thetas).all(axis=1), logs, -np.inf)

    def model_table(self):
        """The rig's [model]."""
        heavy = np.flatnonzero(self.masses) + 1
        return {
            "kind": "matrices",
            "mass": np.diag(self.masses).tolist(),
            "substructures": dict(zip(self.names, self.substructures.tolist(), strict=True)),
            "rotations": (np.flatnonzero(self.masses == 0) + 1).tolist(),
            "baseline": "none",
            "known": {f"zeta{mode + 1}": DAMPING for mode in range(len(heavy))}
            | {f"{symbol}{place}": 0.0 for symbol in "xv" for place in heavy},
            "bounds": dict.fromkeys(self.names, self.bounds),
        }

    def channels(self, ground, response):
        """The rig's [[channel]] tables, for the columns with these names or numbers."""
        return [
            {"name": ground, "at": "base", "interpolation": "linear"},
            {"name": response, "at": self.sensor + 1},
        ]

    def fit(self, start=None, posterior=True, seed=0):
        guess = {} if start is None else dict(zip(self.names, start, strict=True))
        rig = {"channel": self.channels("1", "2"), "model": self.model_table() | {"guess": guess}}
        samples = np.column_stack([self.ground, self.measured])
        options = {"rig": rig, "posterior": posterior, "seed": seed}
        return pullback.identify(samples, rate=1 / STEP_S, **options)[0]


def shear_building(ground, noise, seed=0):
    """Example 1: two floors of 1 kg on springs of θ × 1000 N/m, measured at the roof."""
    springs = 1000 * np.array([[[1.0, 0.0], [0.0, 0.0]], [[1.0, -1.0], [-1.0, 1.0]]])
    return Example(np.ones(2), springs, springs.sum(axis=0), 1, (0.2, 4.0), ground, noise, seed)


def integrated(example, rows=600, columns=21):
    """Example 1's posterior on a fine grid: θ in rows, and their weights.

    The grid runs along the ridge, in ln(θ1/θ2), and across it, in ln ω1. Those are the logarithms
    of θ sheared, so a cell's area is proportional to θ1 θ2.
    """
    true = np.linalg.eigvalsh(example.true_stiffness)[0]

    def weighed(ratios, offsets):
        cells = np.exp(np.outer(ratios, [0.5, -0.5]))
        lowest = np.linalg.eigvalsh(example.stiffness(cells))[:, 0]
        cells *= (true / lowest * np.exp(offsets.ravel()))[:, None]
        logs = np.concatenate([example.log_density(part) for part in np.array_split(cells, 50)])
        logs += np.log(cells.prod(axis=1))
        return cells, np.exp(logs - logs.max())

    # A coarse pass finds which stretches of the ridge hold any probability.
    width, coarse = 0.009 * example.noise, np.linspace(-3, 3, 241)
    _, weights = weighed(*np.meshgrid(coarse, width * np.linspace(-0.6, 0.6, 7), indexing="ij"))
    alive = np.convolve(weights.reshape(len(coarse), -1).max(axis=1) > 1e-7, np.ones(3), "same") > 0
    fine = np.linspace(-0.5, 0.5, -(-rows // alive.sum()), endpoint=False) * (coarse[1] - coarse[0])
    ratios = (coarse[alive, None] + fine).ravel()
    ratios, offsets = np.meshgrid(ratios, width * np.linspace(-1, 1, columns), indexing="ij")
    # Staggered columns keep the marginal distributions from rising in coarse steps.
    return weighed(ratios + (0.618 * np.arange(columns) % 1) * np.ptp(fine[:2]), offsets)


ELEMENT_M = 0.7
"""The paper gives no span. This leaves one eigenvalue under its R = 400, as it reports."""
ROTATION_SPRING = 1e5


def bridge(ground, seed=0):
    """Example 2: four beam elements on springs, with a deflection and a rotation at A to E.

    θ1 and θ2 scale the vertical springs, θ3 the rotational ones and θ4 the deck. The true bridge
    is not among those that they can make.
    """
    h = ELEMENT_M
    element = np.array(
        [
            [12, 6 * h, -12, 6 * h],
            [6 * h, 4 * h**2, -6 * h, 2 * h**2],
            [-12, -6 * h, 12, -6 * h],
            [6 * h, 2 * h**2, -6 * h, 4 * h**2],
        ]
    )
    spans = np.array([np.pad(element, (2 * n, 6 - 2 * n)) for n in range(4)]) * 1e6 / h**3
    up_a, turn_a, up_e, turn_e = (np.diag(np.eye(10)[place]) for place in (0, 1, 8, 9))
    parts = np.array(
        [1e7 * up_a, 1e7 * up_e, ROTATION_SPRING * (turn_a + turn_e), spans.sum(axis=0)]
    )
    true = 1.1e7 * up_a + 0.9e7 * up_e + ROTATION_SPRING * (1.2 * turn_a + 0.85 * turn_e)
    true += np.tensordot([0.95, 1.05, 0.9, 0.95], spans, 1)
    masses = np.kron([8e3, 16e3, 16e3, 16e3, 8e3], [1.0, 0.0])
    return Example(masses, parts, true, 4, (0.2, 3.0), ground[:1000], 0.1, seed)


BRIDGE_PEAKS = {
    "displacement at A": (1, "displacement"),
    "displacement at B": (3, "displacement"),
    "displacement at C": (5, "displacement"),
    "rotation at A": (2, "slope"),
    "moment at A": (2, "theta3 force"),
}


def bridge_peaks(example, thetas):
    """The paper's Figures 11 and 12 for each row of θ, in the order of `BRIDGE_PEAKS`."""
    stiffness = example.stiffness(thetas)
    peaks = [np.abs(example.motion(stiffness, place, 0)).max(axis=1) for place in (0, 2, 4, 1)]
    return np.column_stack([*peaks, thetas[:, 2] * ROTATION_SPRING * peaks[-1]])


def sampled(example, optima, steps, walkers=32, seed=0):
    """emcee's chain, shape (steps, walkers, θ), from walkers shared out among these optima."""
    import emcee

    starts = np.resize(optima, (walkers, len(example.names)))
    starts = starts * np.random.default_rng(seed).normal(1, 1e-4, starts.shape)
    moves = [(emcee.moves.DEMove(), 0.5), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    moves.append((emcee.moves.StretchMove(), 0.4))
    sampler = emcee.EnsembleSampler(*starts.shape, example.log_density, moves=moves, vectorize=True)
    sampler.run_mcmc(
        emcee.State(starts, random_state=np.random.RandomState(seed).get_state()), steps
    )
    return sampler.get_chain()


def sampled_bridge(example, optimum, steps, walkers=128):
    """emcee's rows of θ after its burn-in, each with its mirror image, which is as likely.

    The walkers cross between the two halves too seldom to weigh them.
    """
    chain = sampled(example, optimum, steps, walkers)[steps // 4 :: 10].reshape(-1, 4)
    return np.vstack([chain, chain[:, [1, 0, 2, 3]]])


def identified_bridge(example, folder):
    """The fit and its prediction, as a user would get them: from matrices and a rig in files."""
    table = example.model_table()
    mmwrite(folder / "mass.mtx", coo_array(table["mass"]))
    savemat(folder / "bridge.mat", table["substructures"])
    table |= {"mass": "mass.mtx", "substructures": {n: f"bridge.mat:{n}" for n in example.names}}
    channels = example.channels("ground", "midspan")
    rig, record = folder / "bridge.toml", folder / "bridge.csv"
    rig.write_text(tomli_w.dumps({"channel": channels, "model": table}), "utf-8")
    columns = np.arange(len(example.ground)) * STEP_S, example.ground, example.measured
    header = "time (s),ground (m/s2),midspan (m/s2)"
    np.savetxt(record, np.column_stack(columns), delimiter=",", header=header, comments="")
    (fit,) = pullback.identify(record, rig=rig, posterior=True)
    (prediction,) = pullback.predict(fit, record, rig=rig, at=list(BRIDGE_PEAKS.values()))
    return fit, prediction
