"""The `[report]` section of volcast.toml."""

from pydantic import BaseModel, ConfigDict, StrictBool


class ReportSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    #: Whether `daily` and `monthly` end by writing it.
    enabled: StrictBool = True
