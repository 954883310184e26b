"""What every section of the settings has in common."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Frozen settings. A field's description is its comment in `querycast.toml` and the docs."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
