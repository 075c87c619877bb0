"""Complete rating matrices and tensors. `read`, `train` and `load` are imported on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mccli.api import TrainedModel, load, read, train

__version__ = "1.0.0"
__all__ = ["TrainedModel", "load", "read", "train"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mccli' has no attribute {name!r}")
    from mccli import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
