"""The main job: read, tune, fit on everything, pass the gates, and replace the output folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mccli import __version__
from mccli.backends import LOCAL, Backend
from mccli.data import MATRIX_MODES
from mccli.errors import GateError, InputError
from mccli.jobs.gates import Gates
from mccli.jobs.identity import command_record, is_same_command
from mccli.jobs.inputs import Inputs, Sources, read_inputs
from mccli.jobs.list_spec import ListSpec, ready_to_list
from mccli.jobs.publish import check_no_clash, last_run, output_files, publish, written_files
from mccli.jobs.train import Trained, checkpoints_for, compiling_for, fit
from mccli.methods import find_method
from mccli.model import MODEL_FILE, Model, load_model, read_summary
from mccli.runtime import PathLike, check_folder, digest, events, locked, recover, resolved
from mccli.training import FitSpec


@dataclass(frozen=True)
class OutputSpec:
    """Where the result goes, and on what terms."""

    output: PathLike
    lists: ListSpec | None = None
    id_type: str = "auto"
    gates: Gates = field(default_factory=Gates)
    skip_unchanged: bool = False
    warm_start: str | None = None
    resume: bool = False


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


def _check_files(target: OutputSpec, order: int) -> None:
    if target.lists and order != 2:
        raise InputError(
            "--top lists items for users, and these ratings are a tensor.",
            "Drop --top, and then list the items in a context with `mccli recommend --at MODE=ID`.",
        )
    check_no_clash(target.output, output_files(order, True, target.lists is not None))


def _ranks_only(implicit: bool, spec: FitSpec, warm_start: Model | None) -> bool:
    """Whether the fit will give a model that orders items and predicts no ratings."""
    if implicit or spec.method is not None:
        return implicit or find_method(spec.method or "").ranks
    return warm_start is not None and warm_start.ranks_only and not warm_start.is_implicit


def _ndcg(model: Model) -> float | None:
    return model.ranking.valid_ndcg if model.ranking else None


def _inputs_digest(inputs: Inputs, spec: FitSpec, target: OutputSpec) -> str:
    """A hash of all that decides the folder's content, for --skip-unchanged."""
    from mccli.training import times_used

    return digest(
        inputs.fingerprints(),
        spec.canonical(),
        spec.keep_ratings,
        times_used(inputs.data, spec),
        inputs.data.implicit,
        target.lists and (target.lists.top, target.lists.rank_by or "rating"),
        target.id_type,
        __version__,
    )


def _has_figures_for(gates: Gates, model: Model) -> bool:
    """Whether --max-rmse and --min-ndcg can be checked on `model` with no new fit."""
    lacks_rmse = gates.max_rmse is not None and model.training.valid_rmse is None
    return not lacks_rmse and (gates.min_ndcg is None or _ndcg(model) is not None)


def _report(fitted: Trained, target: OutputSpec, skipped: bool) -> dict[str, Any]:
    return fitted.figures() | {
        "reason": fitted.reason,
        "skipped": skipped,
        "output": os.fspath(target.output),
        "files": output_files(
            len(fitted.model.modes), True, target.lists is not None, fitted.model.training.settings
        ),
    }


def complete_folder(
    sources: Sources, spec: FitSpec, target: OutputSpec, backend: Backend = LOCAL
) -> dict[str, Any]:
    """Run the job and return its figures. After any failure, the previous output is as it was."""
    output = target.output
    check_folder(output, whole=True)
    with locked(output), compiling_for(spec):
        recover(output)
        _check_files(target, len(sources.reading.modes or MATRIX_MODES))
        folder = resolved(output)
        previous = read_summary(folder)
        warm_start = _warm_model(target.warm_start, folder)

        inputs = read_inputs(sources, backend, spec.by_time)
        _check_files(target, len(inputs.data.shape))
        run = {**command_record(sources, spec, output), "inputs": _inputs_digest(inputs, spec, target)}
        gates, ranks_only = target.gates, _ranks_only(inputs.data.implicit, spec, warm_start)
        lists_likely = target.lists is not None and target.lists.rank_by == "likely"
        gates.require_figures(not ranks_only, ranks_only or lists_likely)
        # A run with a stated limit holds ratings out even if it has nothing to tune, for tomorrow's check.
        validate, validate_lists = gates.limits_rmse, gates.limits_ndcg
        if previous is not None and is_same_command(last_run(previous), sources, spec, output):
            validate |= gates.max_rmse_rise is None and previous.get("valid_rmse") is not None
            validate_lists |= gates.max_ndcg_drop is None and previous.get("valid_ndcg") is not None
            gates = gates.with_defaults(previous)

        if target.skip_unchanged and last_run(previous).get("inputs") == run["inputs"]:
            kept = _intact_model(folder, previous)
            if kept is not None and _has_figures_for(gates, kept):
                gates.check_ranking(_ndcg(kept), None)
                gates.check_error(kept.training.valid_rmse, None)
                events.note(f"The inputs and settings have not changed, so {output} stays as it is.")
                return _report(Trained(kept, 0.0), target, skipped=True)

        gates.check_count(inputs.data.count, previous)
        checkpoints = checkpoints_for(output, target.resume)
        fitted = fit(
            inputs,
            spec,
            warm_start,
            checkpoints=checkpoints,
            validate=validate_lists if ranks_only else validate,
        )
        try:
            gates.check_error(fitted.model.training.valid_rmse, previous)
            if target.lists is not None:
                fitted = replace(
                    fitted, model=ready_to_list(fitted.model, target.lists, warm_start, validate_lists)
                )
            gates.check_ranking(_ndcg(fitted.model), previous)
        except GateError:
            checkpoints.discard()
            raise
        publish(fitted.model, output, run, target.lists, target.id_type, backend)
        checkpoints.discard()
    return _report(fitted, target, skipped=False)
