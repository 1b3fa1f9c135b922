"""Any linear structure given by its matrices, typed in or from a finite-element program."""

from identification.models.matrices.settings import MatricesSettings

__all__ = ["MatricesSettings"]
