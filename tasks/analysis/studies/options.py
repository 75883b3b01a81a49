"""What a user may choose about a study."""

import hashlib
from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt, ValidationInfo, field_validator

StudyName = Literal["implied", "long-memory", "long-run"]
Symbols = Annotated[list[str], Field(min_length=1), AfterValidator(lambda symbols: sorted(set(symbols)))]
Count = Annotated[StrictInt, Field(ge=1, le=100_000)]

ONLY_FOR = {"origins": "implied", "refit_every": "long-memory"}


class StudyOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: StudyName
    symbols: Symbols | None = None
    since: date | None = None
    as_of: date | None = None
    origins: Count | None = None
    refit_every: Count | None = None

    @field_validator(*ONLY_FOR)
    @classmethod
    def _suits_the_study(cls, value: int | None, given: ValidationInfo) -> int | None:
        study = ONLY_FOR[str(given.field_name)]
        if value is not None and given.data.get("name") != study:
            raise ValueError(f"only the study {study} takes it")
        return value

    @field_validator("as_of")
    @classmethod
    def _follows_the_start(cls, as_of: date | None, given: ValidationInfo) -> date | None:
        since = given.data.get("since")
        if as_of and since and as_of <= since:
            raise ValueError(f"{as_of} is not after the first date, {since}")
        return as_of

    @property
    def study_id(self) -> str:
        chosen = self.model_dump_json(exclude={"name"}, exclude_none=True)
        return (
            self.name if chosen == "{}" else f"{self.name}-{hashlib.sha256(chosen.encode()).hexdigest()[:8]}"
        )
