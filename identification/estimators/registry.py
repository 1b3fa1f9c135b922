"""The estimators that a rig or `--estimator` can name. A new one is one line here."""

import pkgutil

from identification.estimators.estimator import Estimator

ESTIMATORS = {
    "auto": "identification.estimators.automatic:Automatic",
    "gauss-newton": "identification.estimators.gauss_newton:GaussNewton",
    "annealing": "identification.estimators.annealing:Annealing",
    "standard-annealing": "identification.estimators.annealing:StandardAnnealing",
    "memory": "identification.estimators.memory:Memory",
}


def estimator_class(name: str) -> type[Estimator]:
    estimator: type[Estimator] = pkgutil.resolve_name(ESTIMATORS[name])
    return estimator
