"""Encoders: the models that give features, keys and queries. This imports no TensorFlow."""

from querycast.encoders.neural import input_shape, train_neural

__all__ = ["input_shape", "train_neural"]
