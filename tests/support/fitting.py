"""Training with a method's name and settings in place of a `FitSpec`."""

from mccli.training import FitSpec
from mccli.training import train as train_spec


def train(data, method, settings=None, seed=0, scale="data", **options):
    return train_spec(data, FitSpec(method, settings or {}, seed, scale), **options)
