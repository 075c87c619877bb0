"""Counter-based random numbers: a value depends on its key alone, never on a thread or a block."""

import math

import numpy as np

from mccli.kernels.compile import helper


@helper
def mix(key: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser, which turns any counter into 64 well-mixed bits."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@helper
def normal(key: np.uint64) -> np.float32:
    """A standard normal draw by Box-Muller, with series for log and sine so that it vectorises."""
    f = np.float32
    bits = mix(key * np.uint64(0x9E3779B97F4A7C15))
    uniform = (f(np.int32(bits >> np.uint64(34))) + f(0.5)) * f(2.0**-30)
    # log(2^e · m) = e·log 2 + 2·atanh((m − 1) / (m + 1)), with m in [√½, √2).
    pattern = f(uniform).view(np.int32)
    exponent = (pattern - 0x3F3504F3) >> 23
    mantissa = np.int32(pattern - (exponent << 23)).view(np.float32)
    s = (mantissa - f(1)) / (mantissa + f(1))
    q = s * s
    logarithm = f(exponent) * f(math.log(2)) + s * (f(2) + q * (f(2 / 3) + q * (f(2 / 5) + q * f(2 / 7))))
    angle = f(np.int32(bits & np.uint64(0xFFFFFFFF))) * f(math.pi * 2.0**-32)
    q = angle * angle
    sine = angle * (f(1) + q * (f(-1 / 6) + q * (f(1 / 120) + q * (f(-1 / 5040) + q * f(1 / 362880)))))
    return np.sqrt(abs(f(2) * logarithm)) * sine
