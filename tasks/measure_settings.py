"""The `[measures]` section of volcast.toml."""

from pydantic import BaseModel, ConfigDict


class MeasureSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
