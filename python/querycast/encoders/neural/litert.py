"""Runs an int8 .tflite model on many inputs with LiteRT."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from querycast.arrays import Array


def int8_function(model: bytes) -> Callable[[Array], Array]:
    """A function from int8 inputs (n, ...) to int8 outputs (n, size)."""
    # Imported here, as a server that never trains may have only tflite_runtime.
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    # The default delegate announces itself on standard error, and rounds unlike a device.
    resolver = OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    interpreter = Interpreter(model_content=model, experimental_op_resolver_type=resolver)
    interpreter.allocate_tensors()
    (source,), (sink,) = interpreter.get_input_details(), interpreter.get_output_details()

    def run(values: Array) -> Array:
        interpreter.set_tensor(source["index"], values.reshape(source["shape"]))
        interpreter.invoke()
        return interpreter.get_tensor(sink["index"]).ravel()

    return lambda inputs: np.stack([run(values) for values in inputs])
