"""Settings for the encoders and their training."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from querycast.config.section import Section


class ModelSettings(Section):
    kind: Literal["neural", "gaussian"] = Field(
        "neural", description="`gaussian` fits the paper's linear model to feature vectors."
    )
