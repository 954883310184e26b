"""Random changes that leave a reading's class as it is. They act on the front end's output."""

from __future__ import annotations

import math

import tensorflow as tf

from querycast.encoders.neural.job import Job


def augments(job: Job) -> bool:
    return job.settings.augment or (job.kind == "image" and job.settings.mirror)


def augment(inputs: tf.Tensor, job: Job) -> tf.Tensor:
    """Takes and gives a batch of real values, within the front end's range."""
    if job.kind == "image" and job.settings.mirror:
        inputs = tf.where(_each(inputs, 0, 1) < 0.5, tf.reverse(inputs, [2]), inputs)
    if not job.settings.augment:
        return inputs
    scale, zero_point = job.frontend.scale, job.frontend.zero_point
    changed = _CHANGES[job.kind](inputs)
    return tf.clip_by_value(changed, scale * (-128 - zero_point), scale * (127 - zero_point))


def _each(batch: tf.Tensor, low: float, high: float, channels: int = 1) -> tf.Tensor:
    """A uniform draw for each sample, or each of its channels, shaped to broadcast."""
    return tf.random.uniform([batch.shape[0], *[1] * (batch.shape.rank - 2), channels], low, high)


def _deviations(batch: tf.Tensor) -> tf.Tensor:
    """Each channel's standard deviation, as a user's encoder may take values in any unit."""
    return tf.math.reduce_std(tf.reshape(batch, [-1, batch.shape[-1]]), axis=0)


def _warp(
    grids: tf.Tensor,
    shift: tuple[float, float],
    stretch: tuple[float, float],
    turn: float = 0.0,
    fill: str = "NEAREST",
) -> tf.Tensor:
    """Resamples (n, rows, columns, channels) under random affine maps about the centre.

    `shift` and `stretch` are the most along rows and columns, as shares; `turn` is in radians.
    """
    count, rows, columns = grids.shape[:3]

    def draw(most: float) -> tf.Tensor:
        return tf.random.uniform([count], -most, most)

    angle, zoom_y, zoom_x = draw(turn), tf.exp(draw(stretch[0])), tf.exp(draw(stretch[1]))
    xx, xy = zoom_x * tf.cos(angle), -zoom_x * tf.sin(angle)
    yx, yy = zoom_y * tf.sin(angle), zoom_y * tf.cos(angle)
    middle_y, middle_x = (rows - 1) / 2, (columns - 1) / 2
    x = middle_x - xx * middle_x - xy * middle_y + draw(shift[1] * columns)
    y = middle_y - yx * middle_x - yy * middle_y + draw(shift[0] * rows)
    warped = tf.raw_ops.ImageProjectiveTransformV3(
        images=grids,
        transforms=tf.stack([xx, xy, x, yx, yy, y, *[tf.zeros(count)] * 2], axis=1),
        output_shape=[rows, columns],
        fill_value=0.0,
        interpolation="BILINEAR",
        fill_mode=fill,
    )
    return tf.ensure_shape(warped, grids.shape)


def _retime(windows: tf.Tensor, most: float) -> tf.Tensor:
    """Shifts and stretches (n, steps, channels) by up to the share `most`, reflecting at the ends.

    Steps are picked and not interpolated, which would damp a fast vibration.
    """
    count, last = windows.shape[0], windows.shape[1] - 1
    shift, stretch = tf.unstack(tf.random.uniform([2, count, 1], -most, most))
    times = last * (0.5 + shift + tf.exp(stretch) * tf.linspace(-0.5, 0.5, last + 1))
    steps = tf.cast(tf.round(last - tf.abs(last - tf.abs(times))), tf.int32)
    return tf.gather(windows, steps, batch_dims=1)


def _mask(spectrograms: tf.Tensor, axis: int, share: float) -> tf.Tensor:
    """Silences one stripe across `axis`, up to `share` of it wide."""
    shape = [1, 1, 1, 1]
    shape[axis] = spectrograms.shape[axis]
    places = tf.reshape(tf.linspace(0.0, 1.0, shape[axis]), shape)
    inside = tf.abs(places - _each(spectrograms, 0, 1)) < _each(spectrograms, 0, share / 2)
    return tf.where(inside, 0.0, spectrograms)


def _image(images: tf.Tensor) -> tf.Tensor:
    """Interpolation blurs, so a quarter of the batch stays as sharp as a device will see it."""
    sharp = images.shape[0] // 4
    changed = _warp(images[sharp:], shift=(0.08, 0.08), stretch=(0.12, 0.12), turn=0.15)
    changed *= _each(changed, 0.85, 1.15) * _each(changed, 0.93, 1.07, images.shape[-1])
    return tf.concat([images[:sharp], changed], axis=0)


def _audio(spectrograms: tf.Tensor) -> tf.Tensor:
    """Other timing, voices, microphones and noise floors. A unit is 16 dB, and 0 is silence."""
    changed = _warp(spectrograms, shift=(0.1, 0.04), stretch=(0.3, 0.08), fill="CONSTANT")
    bands = tf.linspace(0.0, math.pi, changed.shape[2])[:, None]
    colour = sum(_each(changed, -0.35, 0.35) * tf.cos(ripple * bands) for ripple in range(4))
    changed += colour * tf.minimum(2 * changed, 1.0)
    noise = _each(changed, -1.5, 1.5) + tf.random.uniform(changed.shape, -0.25, 0.25)
    return _mask(_mask(tf.maximum(changed, noise), 1, 0.1), 2, 0.15)


def _series(windows: tf.Tensor) -> tf.Tensor:
    """Other timing, strength and sensor offsets."""
    changed, channels = _retime(windows, 0.15), windows.shape[-1]
    level = tf.reduce_mean(changed, axis=1, keepdims=True)
    gain = _each(windows, 0.8, 1.25) * _each(windows, 0.8, 1.25, channels)
    offset = _each(windows, -1, 1, channels) * _each(windows, 0, 1) * _deviations(windows)
    return level + offset + gain * (changed - level)


def _vector(vectors: tf.Tensor) -> tf.Tensor:
    return vectors + tf.random.normal(vectors.shape) * _each(vectors, 0, 0.2) * _deviations(vectors)


_CHANGES = {"image": _image, "audio": _audio, "series": _series, "vector": _vector}
