"""The state of the Gibbs sampler."""

from dataclasses import dataclass

from mccli.methods.bpmf.priors import NoisePrior, Prior
from mccli.runtime import Array, Floats


@dataclass(frozen=True, eq=False)
class Chain:
    """One state of the sampler. Each side has a table of its rows' factors, bias and noise precision."""

    rank: int
    tables: tuple[Floats, ...]
    noise: tuple[NoisePrior, ...] = (NoisePrior(), NoisePrior())
    priors: tuple[Prior, ...] = ()
    sweeps: int = 0
    cuts: Array | None = None  # between ordered levels
    effects: tuple[Floats, ...] = ()  # of a tensor: a table for each mode after the first
    pair_biases: tuple[Floats, ...] = ()  # and a bias for the ids of each pair of those modes
