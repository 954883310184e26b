"""Chooses τ, Λ and the adaptive policy's constants from the calibration samples."""
