"""The training process. Nothing else in querycast imports TensorFlow."""
