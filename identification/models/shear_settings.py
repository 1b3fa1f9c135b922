"""The rig's keys for a shear building."""

from pydantic import Field

from identification.models.clues import Clues
from identification.models.model import Model, ModelSettings
from identification.models.shear import Damping, ShearBuilding


class ShearSettings(ModelSettings):
    """`kind = "shear"`."""

    storeys: int | None = Field(default=None, ge=1, le=20)
    """By default, the highest floor that has a sensor, or else the number of sensors."""
    damping: Damping = "modal"

    def build(self, clues: Clues) -> Model:
        highest = max((int(sensor.at or 0) for sensor in clues.sensors), default=0)
        storeys = self.storeys or min(highest or len(clues.sensors) or 1, 20)
        return ShearBuilding(storeys, self.damping, clues)

    def degrees_of_freedom(self) -> int | None:
        return self.storeys
