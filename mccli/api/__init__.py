"""The Python API, which `mccli` offers under its own name."""

from mccli.api.filling import fill
from mccli.api.functions import load, read, train
from mccli.api.trained_model import TrainedModel

__all__ = ["TrainedModel", "fill", "load", "read", "train"]
