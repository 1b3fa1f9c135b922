"""The kinds of model that a rig can name. A new kind is one line here."""

import pkgutil

from identification.models.model import ModelSettings

KINDS = {
    "modal": "identification.models.modal:ModalSettings",
    "shear": "identification.models.shear_settings:ShearSettings",
    "rigid-floors": "identification.models.rigid_floors:RigidFloorsSettings",
    "matrices": "identification.models.matrices:MatricesSettings",
    "beam": "identification.models.beam.settings:BeamSettings",
    "python": "identification.models.user_equations:PythonSettings",
}


def model_settings_class(kind: str) -> type[ModelSettings]:
    """Imported only when asked for, since some kinds need slow imports."""
    settings: type[ModelSettings] = pkgutil.resolve_name(KINDS[kind])
    return settings
