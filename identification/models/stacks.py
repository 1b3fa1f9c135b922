"""Matrices that carry their derivatives along.

A stack has shape (1 + active, ...): the value, then its derivative by each active parameter.
"""

import numpy as np

from identification.arrays import Floats, Indices


def constant(value: Floats, active: int) -> Floats:
    """The stack of something that no parameter changes."""
    stack = np.zeros((1 + active, *np.shape(value)))
    stack[0] = value
    return stack


def seeded(values: Floats, active: Indices) -> Floats:
    """The stack of the parameter vector itself, shape (1 + active, parameters)."""
    stack = constant(values, len(active))
    stack[1 + np.arange(len(active)), active] = 1.0
    return stack


def product(left: Floats, right: Floats) -> Floats:
    """The stack of the matrix product."""
    stack: Floats = left @ right[0]
    stack[1:] += left[0] @ right[1:]
    return stack


def projected(matrix: Floats, shapes: Floats) -> Floats:
    """The stack of Φᵀ A Φ."""
    return product(shapes.swapaxes(1, 2), product(matrix, shapes))


def scaled(left: Floats, right: Floats) -> Floats:
    """The stack of the elementwise product, broadcast as usual."""
    stack: Floats = left * right[0]
    stack[1:] += left[0] * right[1:]
    return stack


def square_root(stack: Floats) -> Floats:
    """The stack of the elementwise root; zero, with no slope, where the value is not positive."""
    root = np.sqrt(np.maximum(stack[0], 0.0))
    result: Floats = np.divide(stack, 2 * root, out=np.zeros_like(stack), where=root > 0)
    result[0] = root
    return result


def solution(matrix: Floats, right: Floats) -> Floats:
    """The stack of matrix⁻¹ right."""
    inverse = np.linalg.inv(matrix[0])
    stack = inverse @ right
    stack[1:] -= inverse @ matrix[1:] @ stack[0]
    return stack


def exponential(matrix: Floats) -> Floats:
    """The stack of exp A, from exp [[A, dA], [0, A]] = [[exp A, d exp A], [0, exp A]]."""
    from scipy.linalg import expm

    size = matrix.shape[1]
    doubled = np.zeros((len(matrix), 2 * size, 2 * size))
    doubled[:, :size, :size] = doubled[:, size:, size:] = matrix[0]
    doubled[1:, :size, size:] = matrix[1:]
    blocks = np.asarray(expm(doubled), dtype=np.float64)
    return np.concatenate([blocks[:1, :size, :size], blocks[1:, :size, size:]])


def undamped_modes(
    mass: Floats, stiffness: Floats, wanted: slice = slice(None)
) -> tuple[Floats, Floats]:
    """The stacks of ω², rising, and of the shapes Φ in columns, with K Φ = M Φ ω², Φᵀ M Φ = I."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(mass[0]))
    every, vectors = np.linalg.eigh(inverse_root @ stiffness[0] @ inverse_root.T)
    basis = inverse_root.T @ vectors
    squares, shapes = every[wanted], basis[:, wanted]
    modal_mass = basis.T @ (mass[1:] @ shapes)
    imbalance = basis.T @ (stiffness[1:] @ shapes) - modal_mass * squares
    gaps = squares - every[:, None]
    # Within a repeated frequency any basis will do, so only the normalisation moves it.
    apart = np.abs(gaps) > 1e-10 * np.abs(squares + every[:, None]) + 1e-14 * every[-1]
    mixing = np.divide(imbalance, gaps, out=-modal_mass / 2, where=apart)
    return (
        np.concatenate([squares[None], imbalance[:, wanted].diagonal(axis1=1, axis2=2)]),
        np.concatenate([shapes[None], basis @ mixing]),
    )
