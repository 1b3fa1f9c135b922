import h5py
import numpy as np
import pytest
from scipy import io, sparse
from scipy.linalg import eigh
from scipy.signal import lsim

from identification.errors import RigError
from identification.fitting.pipeline import fit_trials
from identification.models.context import ModelContext
from identification.models.loads import Load
from identification.models.matrices import MatricesSettings
from identification.models.matrices.files import read_matrix
from identification.models.model import NONE_ACTIVE
from identification.models.trial import Sensor, Trial
from identification.rig_file import load_rig

SPRING = np.array([[3.0, -1.0], [-1.0, 1.0]])
RATE_HZ = 400.0


def cantilever(elements):
    """Lumped masses with massless rotations, 1 m long; the stiffness of each half by itself."""
    h = 1 / elements
    element = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    element = 30 / h**3 * element * np.outer([1, h, 1, h], [1, h, 1, h])
    halves = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for index in range(elements):
        halves[2 * index // elements, 2 * index : 2 * index + 4, 2 * index : 2 * index + 4] += (
            element
        )
    return np.diag(np.tile([h, 0.0], elements)), halves[:, 2:, 2:]


def settings_for(elements, folder, **keys):
    mass, (root, tip) = cantilever(elements)
    io.savemat(folder / "beam.mat", {"M": mass, "root": sparse.csc_array(root), "tip": tip})
    return MatricesSettings(
        kind="matrices",
        mass="beam.mat:M",
        substructures={"root": "beam.mat:root", "tip": "beam.mat:tip"},
        rotations=range(2, 2 * elements + 1, 2),
        **keys,
    )


def condensed(elements, theta):
    mass, halves = cantilever(elements)
    flexibility = np.linalg.inv(np.tensordot(theta, halves, 1))
    stiffness = np.linalg.inv(flexibility[::2, ::2])
    return mass[::2, ::2], stiffness, flexibility[:, ::2] @ stiffness


def save_v73(path, matrix):
    """As MATLAB lays out a sparse matrix."""
    columns = sparse.csc_array(matrix)
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("K")
        group.attrs["MATLAB_sparse"] = len(matrix)
        group["data"], group["ir"], group["jc"] = columns.data, columns.indices, columns.indptr


WRITERS = {
    "k.npy": lambda path: np.save(path, SPRING),
    "k.npz:K": lambda path: np.savez(path, K=SPRING, M=np.eye(2)),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_array(SPRING)),
    "k.mtx": lambda path: io.mmwrite(path, sparse.coo_array(SPRING), symmetry="symmetric"),
    "dense.mtx": lambda path: io.mmwrite(path, SPRING),
    "K.MAT": lambda path: io.savemat(path, {"K": sparse.csc_array(SPRING)}, appendmat=False),
    "k.mat:model.K": lambda path: io.savemat(path, {"model": {"K": SPRING, "M": np.eye(2)}}),
    "new.mat:K": lambda path: save_v73(path, SPRING),
}


@pytest.mark.parametrize("reference", WRITERS)
def test_each_kind_of_file_gives_the_matrix(tmp_path, reference):
    WRITERS[reference](tmp_path / reference.partition(":")[0])
    np.testing.assert_array_equal(read_matrix(reference, tmp_path).toarray(), SPRING)


def test_one_triangle_stands_for_the_whole(tmp_path):
    io.mmwrite(tmp_path / "k.mtx", sparse.coo_array(np.triu(SPRING)))
    settings = MatricesSettings(
        kind="matrices", mass=[[1, 0], [0, 1]], substructures={"k": "k.mtx"}
    )
    model = settings.build(ModelContext((Sensor("a", at=1),), folder=tmp_path))
    np.testing.assert_array_equal(model.assembly.nominal(2), SPRING)
    assert settings.files() == ("k.mtx",)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('stiffness = "none.npy"', "no file"),
        ('stiffness = "two.npz"', 'Name one, as in "two.npz:K"'),
        ('stiffness = "two.npz:Q"', 'has no "Q"'),
        ('stiffness = "pickle.npy"', "cannot be read"),
        ('stiffness = "torn.mat"', "cannot be read"),
        ('stiffness = "lopsided.npy"', "symmetric"),
        ('stiffness = "three.npy"', "3 rows"),
        ('stiffness = "nan.npy"', "not finite"),
        ('damping = "Modal"', '"modal", "rayleigh"'),
        ("substructures = {k = [[1, 0], [0, 0]]}", "neither mass nor stiffness"),
        ("substructures = {zeta1 = [[1, 0], [0, 1]]}", "rename"),
        ("influence = [1]", "2 numbers"),
    ],
)
def test_a_wrong_matrix_is_refused_in_a_sentence(tmp_path, keys, words):
    np.savez(tmp_path / "two.npz", K=SPRING, M=SPRING)
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    (tmp_path / "torn.mat").write_bytes(b"MATLAB 5.0")
    for name, matrix in {
        "lopsided": [[1, 2], [3, 4]],
        "three": np.eye(3),
        "nan": SPRING * np.nan,
    }.items():
        np.save(tmp_path / name, matrix)
    rig = 'channel = [{name = "a", at = 1}]\n[model]\nkind = "matrices"\n'
    rig += f"mass = [[1, 0], [0, 0]]\n{keys}"
    (tmp_path / "rig.toml").write_text(rig)
    with pytest.raises(RigError, match=words):
        load_rig(tmp_path / "rig.toml")


def test_a_stored_rig_reads_no_file(tmp_path):
    with pytest.raises(RigError, match="`rig`"):
        settings_for(2, tmp_path).build(ModelContext((Sensor("a", at=1),)))


@pytest.mark.parametrize("place", ["base", 3])
def test_massless_rotations_follow_the_condensed_structure(tmp_path, place):
    theta, (alpha, beta) = [0.7, 1.3], (0.5, 1e-4)
    mass, stiffness, spread = condensed(2, theta)
    restoring = -np.linalg.solve(mass, np.hstack([stiffness, alpha * mass + beta * stiffness]))
    push = -np.ones(2) if place == "base" else np.linalg.inv(mass)[1]
    outputs = [restoring[1], np.pad(spread[3], (0, 2)), spread[3] @ restoring]
    direct = [[(place != "base") * push[1]], [0], [spread[3] @ push]]
    system = np.vstack([np.eye(2, 4, 2), restoring]), np.r_[0, 0, push][:, None], outputs, direct
    force = np.random.default_rng(0).standard_normal(200)
    expected = lsim(system, force, np.arange(200) / RATE_HZ)[1].T

    sensors = (Sensor("tip", at=3), Sensor("turn", "slope", 4), Sensor("spin", at=4))
    trial = Trial(RATE_HZ, sensors, expected, (Load.sampled(place, force, "linear"),))
    model = settings_for(2, tmp_path, damping="rayleigh").build(
        ModelContext(sensors, (place,), folder=tmp_path)
    )
    samples = model.respond(
        np.array([*theta, alpha, beta]), np.zeros(4), trial, NONE_ACTIVE
    ).samples
    scale = np.abs(expected).max(axis=1, keepdims=True)
    np.testing.assert_allclose(samples / scale, expected / scale, atol=1e-7)


@pytest.mark.parametrize(("elements", "modes"), [(2, 2), (10, 3), (40, 3)])
def test_sensitivities_match_differences_however_it_is_reduced(tmp_path, elements, modes):
    sensors = (
        Sensor("a", at=2 * elements - 1),
        Sensor("b", "slope", 2),
        Sensor("c", "root force", 1),
    )
    rng = np.random.default_rng(0)
    loads = tuple(Load.sampled(at, rng.standard_normal(60), "linear") for at in ("base", 4))
    trial = Trial(RATE_HZ, sensors, np.zeros((3, 60)), loads)
    model = settings_for(elements, tmp_path, modes=modes).build(
        ModelContext(sensors, ("base", 4), folder=tmp_path)
    )
    values, state = np.r_[0.8, 1.2, np.full(modes, 0.02)], 1e-3 * rng.standard_normal(2 * modes)
    slopes = next(model.respond(values, state, trial, np.arange(3)).sensitivities([slice(None)]))
    for index, step in enumerate(1e-4 * np.eye(len(values))[:3]):
        above, below = (
            model.respond(values + s, state, trial, NONE_ACTIVE).samples for s in (step, -step)
        )
        miss = np.abs((above - below) / 2e-4 - slopes[:, index]).max(axis=1)
        assert (miss < 1e-3 * np.abs(slopes[:, index]).max(axis=1)).all()


@pytest.mark.parametrize("elements", [40, 320])
def test_a_large_model_keeps_its_frequencies_far_from_the_nominal_values(tmp_path, elements):
    sensors, theta = (Sensor("a", at=1),), [0.5, 2.0]
    model = settings_for(elements, tmp_path, modes=4).build(ModelContext(sensors, folder=tmp_path))
    trial = Trial(RATE_HZ, sensors, np.zeros((1, 2)))
    poles = model.modes(np.r_[theta, np.zeros(4)], trial, NONE_ACTIVE).poles[0]
    mass, halves = cantilever(elements)
    exact = eigh(mass, np.tensordot(theta, halves, 1), eigvals_only=True)[::-1][:4] ** -0.5
    np.testing.assert_allclose(np.abs(poles), exact, rtol=1e-5)


def test_a_large_model_is_updated_from_a_release_with_no_guess(tmp_path):
    mass, stiffness, _ = condensed(40, [0.6, 1.3])
    squares, shapes = eigh(stiffness, mass, subset_by_index=[0, 2])
    time = np.arange(2000) / (3 * RATE_HZ)
    omegas = np.sqrt(squares)[:, None]
    clean = shapes[[15, 39]] @ (np.exp(-0.01 * omegas * time) * np.cos(0.99995 * omegas * time))
    measured = np.random.default_rng(0).normal(clean, 0.02 * clean.std())
    trial = Trial(3 * RATE_HZ, (Sensor("middle", at=31), Sensor("tip", at=79)), measured)
    fit = fit_trials([trial], settings_for(40, tmp_path), folder=tmp_path)
    assert fit.identifiability.verdict == "unique"
    for name, true in {"root": 0.6, "tip": 1.3, "zeta1": 0.01}.items():
        assert abs(fit.parameters[name].value - true) < 4 * fit.parameters[name].std < 0.05 * true
