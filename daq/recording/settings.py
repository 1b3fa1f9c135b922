"""The rig's [recording] table."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class RecordingSettings(BaseModel):
    """What to keep, and how long to retry when something fails."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    keep: Literal["stream", "releases"] = "stream"
    """The whole stream, or only each release with its pre-trigger."""
    pre_trigger: float = Field(default=2.0, ge=0, allow_inf_nan=False)
    """Seconds kept before each release, where only releases are kept."""
    retry: float | None = Field(default=None, ge=0)
    """Seconds to wait for a lost instrument or a full disk; by default the caller decides."""
    buffer_mb: float = Field(default=100.0, gt=0, allow_inf_nan=False)
    """Memory for the samples that the disk has not yet taken."""
