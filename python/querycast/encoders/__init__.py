"""Encoders: the models that give features, keys and queries."""
