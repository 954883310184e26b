"""Settings for reading and splitting labelled data."""

from __future__ import annotations

from pydantic import Field

from querycast.config.section import Section


class DataSettings(Section):
    label: str | None = Field(None, description="A pattern on the path, or a column.")
    group: str | None = Field(None, description="Likewise; `none` splits by sample.")
