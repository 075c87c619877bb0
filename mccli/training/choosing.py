"""Which method suits some data, and why another does not."""

import math
from dataclasses import replace

from mccli.data import Ratings
from mccli.entries import Dataset
from mccli.errors import InputError
from mccli.methods import NO_SIDE, SUMMARIES, Method, Side, find_method
from mccli.runtime import events, flag_name
from mccli.training.spec import FitSpec


def choose_method(data: Ratings | Dataset, side: Side = NO_SIDE) -> tuple[str, str]:
    """The default method for this data, and the reason."""
    data = Dataset.of(data)
    if data.is_tensor:
        return "ais-impute", "the data is a tensor"
    if side.given():
        return "bpmf", "it can use every kind of side file"
    if data.classes is not None:
        return "ais-impute", "the data is binary, which calls for the logistic loss"
    if data.domain_count > 1:
        return "aligned", f"the data has {data.domain_count} domains"
    return "bpmf", "it is the most accurate on plain ratings"


def with_method(spec: FitSpec, data: Dataset, side: Side) -> tuple[FitSpec, str | None]:
    """`spec` with a method, and the reason for it if it was chosen here."""
    if spec.method is not None:
        return spec, None
    method, reason = choose_method(data, side)
    events.note(f"Using {method}: {reason}. --method chooses another.")
    try:
        return replace(spec, method=method), reason
    except InputError as error:
        raise InputError(error.cause, f"{error.fix} Or choose another method with --method.") from None


def require_suitable(name: str, method: Method, data: Dataset, side: Side) -> None:
    """Refuse data or side files that the method cannot use, and name the methods that can."""
    if data.count == 0:
        raise InputError("There are no ratings to train on.", "Check the file and any filters.")
    if not data.entries.counts(0).any():
        raise InputError("Every weight is zero.", "Give some ratings a weight, or pass --weight-col none.")
    if math.prod(data.shape) // min(data.shape) >= 2**63:
        raise InputError("The tensor's unfoldings have more than 2^63 columns.", "Use fewer --modes.")
    unused = [given for given in side.given() if given not in method.side]
    reason = method.unsupported(data) or (unused and f"it takes no --{flag_name(unused[0])}")
    if reason:
        others = {other: find_method(other) for other in SUMMARIES}
        able = [
            key for key, m in others.items() if not m.unsupported(data) and set(side.given()) <= set(m.side)
        ]
        fix = f"Use {' or '.join(able)}." if able else "Leave out the side files."
        raise InputError(f"{name} cannot train on this data: {reason}.", fix)
