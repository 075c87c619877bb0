"""What surrounds every call of the API: BLAS on one thread, and warnings as Python's own."""

import functools
import warnings
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be held to one thread.
from threadpoolctl import ThreadpoolController

from mccli.errors import MccliWarning
from mccli.runtime import events

P = ParamSpec("P")
R = TypeVar("R")
_LIBRARIES = ThreadpoolController()


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` as a command would. Its warnings point to the caller's line."""

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        heard: list[events.Event] = []
        with _LIBRARIES.limit(limits=1, user_api="blas"), events.listening(heard.append):
            result = function(*arguments, **keywords)
        for event in heard:
            if event.kind == "warning":
                warnings.warn(event.message, MccliWarning, stacklevel=2)
        return result

    return call
