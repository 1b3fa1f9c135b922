"""The rig's keys for a user's own equations."""

from identification.errors import RigError
from identification.models.context import ModelContext
from identification.models.model import Model, ModelSettings
from pullback.errors import argument


class PythonSettings(ModelSettings):
    """`kind = "python"`."""

    file: str
    """Relative to the rig file."""

    def files(self) -> tuple[str, ...]:
        return (self.file,)

    def build(self, context: ModelContext) -> Model:
        if context.folder is None:
            raise RigError(
                f'This model runs the code in "{self.file}", which a stored rig may not do. '
                f"If you trust that code, pass its rig file with {argument('rig')}."
            )
        path = context.folder / self.file
        try:
            source = path.read_bytes()
        except OSError as error:
            raise RigError(f"Cannot read the model's file {path}: {error.strerror}.") from None

        from identification.models.nonlinear import user_model  # Imports numba.

        return user_model.UserModel(user_model.read_equations(path, source), context)
