"""The main job: read, tune, fit on everything, pass the gates, and replace the output folder."""

import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mccli import __version__, events
from mccli.data.ratings import MATRIX_MODES
from mccli.errors import GateError, InputError
from mccli.files import PathLike, resolved
from mccli.folders import check_folder, recover
from mccli.locks import locked
from mccli.methods.registry import SUMMARIES
from mccli.model.export import read_summary
from mccli.model.model import Model
from mccli.model.store import MODEL_FILE, load_model
from mccli.workflows.gates import Gates
from mccli.workflows.job import Fit, Request, Sources, checkpoints_for, fingerprints, fit, read_inputs
from mccli.workflows.publish import check_no_clash, last_run, output_files, publish, written_files

if TYPE_CHECKING:
    from mccli.cluster.cluster import Cluster


@dataclass(frozen=True)
class Delivery:
    """Where the result goes, and on what terms."""

    output: PathLike
    top: int | None = None
    id_type: str = "auto"
    gates: Gates = field(default_factory=Gates)
    skip_unchanged: bool = False
    warm_start: str | None = None
    resume: bool = False
    rank_by: str = "rating"


def _digest(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()[:32]


def _warm_model(path: str | None, folder: Path) -> Model | None:
    """The model to start from. On the first night, the output that it names is not there yet."""
    if path is None:
        return None
    if resolved(path) in (folder, folder / MODEL_FILE) and not (folder / MODEL_FILE).exists():
        events.note(f"There is no model in {path} yet, so this run starts from nothing.")
        return None
    return load_model(path)


def _intact_model(folder: Path, previous: Mapping[str, Any] | None) -> Model | None:
    """The model in `folder`, if all that was published with it is still there."""
    sizes = last_run(previous)["files"]
    try:
        found = {name: (folder / name).stat().st_size for name in written_files(previous)}
        model = load_model(folder)
    except (OSError, InputError):
        return None
    same = model.training.fingerprint == (previous or {}).get("fingerprint")
    return model if same and sizes.items() <= found.items() else None


def _check_files(delivery: Delivery, order: int) -> None:
    if delivery.top and order != 2:
        raise InputError("--top lists items for users, and these ratings are a tensor.", "Drop --top.")
    check_no_clash(delivery.output, output_files(order, True, delivery.top))


def _report(fitted: Fit, delivery: Delivery, skipped: bool) -> dict[str, Any]:
    return fitted.figures() | {
        "reason": fitted.reason,
        "skipped": skipped,
        "output": os.fspath(delivery.output),
        "files": output_files(len(fitted.model.modes), True, delivery.top),
    }


def complete(
    sources: Sources, request: Request, delivery: Delivery, cluster: "Cluster | None" = None
) -> dict[str, Any]:
    """Run the job and return its figures. After any failure, the previous output is as it was."""
    output = delivery.output
    request.check()
    check_folder(output, whole=True)
    with locked(output):
        recover(output)
        _check_files(delivery, len(sources.reading.modes or MATRIX_MODES))
        folder = resolved(output)
        previous = read_summary(folder)
        warm_start = _warm_model(delivery.warm_start, folder)

        inputs = read_inputs(sources, cluster)
        _check_files(delivery, len(inputs.data.shape))
        run = {
            "command": _digest(sources, request),
            "inputs": _digest(
                fingerprints(inputs), request, delivery.top, delivery.rank_by, delivery.id_type, __version__
            ),
        }
        gates = delivery.gates
        # A run with a stated limit holds ratings out even if it has nothing to tune, for tomorrow's check.
        validate = gates.max_rmse is not None or gates.max_rmse_rise not in (None, math.inf)
        if previous is not None and last_run(previous).get("command") == run["command"]:
            validate |= gates.max_rmse_rise is None and previous.get("valid_rmse") is not None
            gates = gates.with_defaults(previous)

        if delivery.skip_unchanged and last_run(previous).get("inputs") == run["inputs"]:
            kept = _intact_model(folder, previous)
            if kept is not None and (kept.training.valid_rmse is not None or gates.max_rmse is None):
                gates.check_error(kept.training.valid_rmse, None)
                events.note(f"The inputs and settings have not changed, so {output} stays as it is.")
                return _report(Fit(kept, 0.0), delivery, skipped=True)

        gates.check_count(inputs.data.count, previous)
        if warm_start is not None and request.method is None and warm_start.method in SUMMARIES:
            request = replace(request, method=warm_start.method)
            events.note(f"Using {warm_start.method}, the method of the model in --warm-start.")
        checkpoints = checkpoints_for(output, delivery.resume)
        fitted = fit(inputs, request, warm_start=warm_start, checkpoints=checkpoints, validate=validate)
        try:
            gates.check_error(fitted.model.training.valid_rmse, previous)
        except GateError:
            checkpoints.discard()
            raise
        publish(fitted.model, output, run, delivery.top, delivery.id_type, cluster, delivery.rank_by)
        checkpoints.discard()
    return _report(fitted, delivery, skipped=False)
