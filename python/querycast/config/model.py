"""Settings for the encoders and their training."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from querycast.config.section import Section

InputScaling = Literal[
    "auto", "0..1", "-1..1", "0..255", "-128..127", "imagenet", "raw", "standard"
]


class ModelSettings(Section):
    kind: Literal["neural", "gaussian"] = Field(
        "neural", description="`gaussian` fits the paper's linear model to feature vectors."
    )
    size: Literal["tiny", "small", "medium", "large"] = Field(
        "medium", description="tiny, small, medium or large: accuracy against flash, RAM and time."
    )
    features: int | None = Field(
        None,
        ge=1,
        le=4096,
        description="Bytes in the feature (d). By default 64, or as many as your encoder gives.",
    )
    hidden: int = Field(
        128, ge=1, le=4096, description="Hidden units in the key and the query encoder."
    )
    steps: int | None = Field(
        None,
        ge=1,
        le=10_000_000,
        description="The most training steps. By default, from the data's size and network's cost.",
    )
    augment: bool = Field(True, description="Train on shifted, stretched and noisy copies.")
    mirror: bool = Field(False, description="Also train on images flipped left to right.")
    encoder: str | None = Field(
        None,
        min_length=1,
        description="Your own .keras or int8 .tflite encoder; `none` if vectors are features.",
    )
    layer: str | None = Field(
        None, description="Its layer that gives the feature. By default, the classifier's input."
    )
    frozen: bool = Field(False, description="Keep a .keras encoder's weights as they are.")
    input_scaling: InputScaling = Field(
        "auto",
        description="What it expects. Pixels: 0..1, -1..1, 0..255, -128..127, imagenet. "
        "Values: raw, standard.",
    )
