"""How the typed parts of a result become JSON, and come back from it."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Protocol, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

_as_json = PlainSerializer(lambda x: x if math.isfinite(x) else None, return_type=float | None)

Figure = Annotated[float, BeforeValidator(lambda x: math.nan if x is None else x), _as_json]
"""NaN where it is unknown. JSON has null for that."""
Unbounded = Annotated[float, BeforeValidator(lambda x: math.inf if x is None else x), _as_json]
"""Infinite where nothing bounds it. JSON has null for that."""


class HasJson(Protocol):
    def to_json(self) -> Mapping[str, Any]: ...


class Part(BaseModel):
    # Unknown keys are kept, so a record survives a workers' upgrade that is half done.
    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True, defer_build=True)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        return cls.model_validate(document)

    @classmethod
    def of(cls, source: HasJson) -> Self:
        return cls.from_json(source.to_json())

    def to_json(self, *, only: Iterable[str] | None = None) -> dict[str, Any]:
        """Only the keys that were set: a document holds what its run reached."""
        keys = None if only is None else set(only)
        return self.model_dump(mode="json", exclude_unset=True, include=keys)
