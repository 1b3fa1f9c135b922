"""Mode shapes as they are reported."""

from collections.abc import Sequence

import numpy as np

from identification.arrays import Complexes
from identification.models.trial import Sensor


def normalised_shape(
    sensors: Sequence[Sensor], deflections: Complexes, spread: Complexes
) -> tuple[dict[str, float], dict[str, float | None], complex]:
    """The real shape with its largest entry 1, its standard errors, and what it was divided by.

    `spread` (directions, sensors) is the factor of the deflections' covariance.
    """
    largest = np.abs(deflections).argmax()
    reference = complex(deflections[largest]) or 1.0
    ratios = deflections / reference
    errors = np.linalg.norm(((spread - spread[:, largest, None] * ratios) / reference).real, axis=0)
    errors[errors < 1e-12] = 0.0  # Rounding, where no active parameter moves the shape.
    names = [sensor.name for sensor in sensors]
    return (
        dict(zip(names, ratios.real.tolist(), strict=True)),
        dict(zip(names, errors.tolist(), strict=True)),
        reference,
    )
