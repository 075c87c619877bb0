"""A grey picture drawn from a seed: a sky, a sun and ridges of textured hills."""

import numpy as np

from mccli.runtime import Array

_RIDGES = 4


def _waves(x: Array, y: Array | float, lowest: float, octaves: int, random: np.random.Generator) -> Array:
    """Waves in random directions, each octave twice as fine and about half as strong."""
    total = np.zeros(np.broadcast(x, y).shape)
    for octave in range(octaves):
        for angle, phase in random.uniform(0, 2 * np.pi, (3, 2)):
            along = x * np.cos(angle) + y * np.sin(angle)
            total += 0.55**octave / 3 * np.sin(2 * np.pi * lowest * 2**octave * along + phase)
    return total


def _paint(picture: Array, shade: Array | float, depth: Array) -> Array:
    """Lay `shade` over the picture where `depth` is positive, with a soft edge."""
    return picture + (shade - picture) * (1 + np.tanh(depth * 200)) / 2


def draw_picture(height: int, width: int, random: np.random.Generator) -> Array:
    """Grey levels from 0 to 1, with the top row first."""
    y, x = np.linspace(0, 1, height)[:, None], np.linspace(0, 1, width)[None, :]
    picture = 0.6 + 0.4 * y + 0.08 * _waves(x, 3 * y, 1.5, 3, random)
    sun_x, sun_y = random.uniform(0.2, 0.8), random.uniform(0.15, 0.25)
    picture = _paint(picture, 0.98, 0.09 - np.hypot(x - sun_x, y - sun_y))
    for ridge in range(_RIDGES):
        crest = 0.42 + 0.14 * ridge + 0.09 * _waves(x, 0.0, 1.2, 4, random)
        shade = 0.55 - 0.13 * ridge + 0.4 * (y - crest) + 0.04 * _waves(x, y, 4 + 2 * ridge, 3, random)
        picture = _paint(picture, shade, y - crest)
    return picture.clip(0, 1)
