"""A training job: what to read, what to fit, and the fit itself, for every command that trains."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mccli import events
from mccli.data.options import ReadOptions
from mccli.data.ratings import Ratings
from mccli.data.read import read_ratings
from mccli.errors import InputError
from mccli.files import PathLike, beside, check_not_input, check_writable, resolved
from mccli.locks import locked
from mccli.methods.registry import SUMMARIES, find_method
from mccli.methods.settings import flag_name
from mccli.model.model import Model
from mccli.model.store import save_model

if TYPE_CHECKING:
    from mccli.cluster.cluster import Cluster
    from mccli.entries.dataset import Dataset
    from mccli.methods.problem import Side
    from mccli.solvers.checkpoints import Checkpoints


@dataclass(frozen=True)
class Sources:
    """Where a job's inputs are."""

    data: Sequence[str]
    reading: ReadOptions = field(default_factory=ReadOptions)
    valid: Sequence[str] = ()
    user_features: str | None = None
    item_features: str | None = None
    user_graph: str | None = None
    item_graph: str | None = None

    def paths(self) -> list[str | None]:
        """Every argument that may name a file, with and without the NAME= of a domain."""
        tables = [*self.data, *self.valid]
        sides = [self.user_features, self.item_features, self.user_graph, self.item_graph]
        return [*tables, *(source.partition("=")[2] for source in tables), *sides]


@dataclass(frozen=True, eq=False)
class Inputs:
    """A job's inputs, read."""

    data: "Dataset"
    valid: Ratings | None
    side: "Side"


@dataclass(frozen=True)
class Request:
    """What to fit. Without a method, one is chosen for the data."""

    method: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # by flag name; only those that were given
    seed: int = 0
    scale: Any = "data"  # or (low, high), or None for no clipping

    def check(self) -> None:
        """Refuse, before anything is read, settings that no possible method would take."""
        refusals = []
        for name in [self.method] if self.method else SUMMARIES if self.settings else []:
            settings = find_method(name).settings
            try:
                settings.parse(name, self.settings)
                return
            except InputError as refusal:
                refusals.append((not {*map(flag_name, self.settings)} <= {*settings.flags()}, refusal))
        if refusals:
            # A method that has all the flags has the most telling complaint.
            raise min(refusals, key=lambda pair: pair[0])[1]


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, the seconds from ratings in memory to model in memory, and why its method was chosen."""

    model: Model
    seconds: float
    reason: str | None = None

    def figures(self) -> dict[str, Any]:
        """What `train` and `complete` report."""
        model, training = self.model, self.model.training
        return {
            "method": model.method,
            "ratings": training.ratings,
            "users": model.shape[0],
            "items": model.shape[1],
            "rank": model.rank,
            "settings": training.settings,
            "iterations": training.iterations,
            "converged": training.converged,
            "valid_rmse": training.valid_rmse,
            "fit_seconds": self.seconds,
        }


def read_training_data(sources: Sources, cluster: "Cluster | None" = None) -> "Ratings | Dataset":
    """DATA, to train on. Every command that trains reads it here."""
    if cluster is None:
        return read_ratings(sources.data, sources.reading)
    from mccli.cluster.loading import load_ratings

    names = ("valid", "user_features", "item_features", "user_graph", "item_graph")
    if flags := " and ".join(f"--{flag_name(name)}" for name in names if getattr(sources, name)):
        events.note(f"The workers hold DATA alone: {flags} and the factors stay on this machine.")
    return load_ratings(cluster, sources.data, sources.reading)


def read_side(sources: Sources) -> dict[str, Any]:
    """The side files that are named, as arguments for `Side`."""
    parts: dict[str, Any] = {}
    if sources.user_features or sources.item_features:
        from mccli.data.features import read_features

        # The other reading flags describe the ratings' columns, which a side file does not have.
        text = ReadOptions(encoding=sources.reading.encoding, decimal=sources.reading.decimal)
        parts["user_features"] = sources.user_features and read_features(sources.user_features, "user", text)
        parts["item_features"] = sources.item_features and read_features(sources.item_features, "item", text)
    if sources.user_graph or sources.item_graph:
        from mccli.data.graph import read_graph

        parts["user_graph"] = sources.user_graph and read_graph(sources.user_graph)
        parts["item_graph"] = sources.item_graph and read_graph(sources.item_graph, "item")
    return parts


def read_inputs(sources: Sources, cluster: "Cluster | None" = None) -> Inputs:
    """Read everything, the side files first. Plain ratings that are bad are refused before numba loads."""
    side = read_side(sources)
    data = read_training_data(sources, cluster)
    valid = read_ratings(sources.valid, sources.reading.like(data.modes)) if sources.valid else None
    from mccli.entries.dataset import Dataset
    from mccli.methods.problem import Side

    return Inputs(Dataset.of(data), valid, Side(**side))


def fingerprints(inputs: Inputs) -> tuple[str, str | None]:
    """Hashes of the ratings with their side files, and of any validation ratings."""
    from mccli.entries.dataset import Dataset
    from mccli.workflows.train import data_fingerprint

    valid = None if inputs.valid is None else Dataset.of(inputs.valid).fingerprint
    return data_fingerprint(inputs.data, inputs.side), valid


def checkpoints_for(output: PathLike, resume: bool) -> "Checkpoints":
    """Checkpoints live beside the output, where a later run of the same command finds them."""
    from mccli.solvers.checkpoints import Checkpoints

    return Checkpoints(beside(resolved(output), "checkpoint"), resume)


def fit(inputs: Inputs, request: Request, **options: Any) -> Fit:
    """Choose a method if none was asked for, and train it. `options` are those of `train`."""
    from mccli.workflows.train import choose_method, train

    start = time.perf_counter()
    method, reason = request.method, None
    if method is None:
        method, reason = choose_method(inputs.data, inputs.side)
        events.note(f"Using {method}: {reason.rstrip('.')}. --method chooses another.")
        try:
            find_method(method).settings.parse(method, request.settings)
        except InputError as error:
            raise InputError(error.cause, f"{error.fix} Or choose another method with --method.") from None
    model = train(
        inputs.data,
        method,
        request.settings,
        valid=inputs.valid,
        side=inputs.side,
        seed=request.seed,
        scale=request.scale,
        **options,
    )
    return Fit(model, time.perf_counter() - start, reason)


def train_to_file(
    sources: Sources,
    request: Request,
    output: PathLike,
    resume: bool = False,
    cluster: "Cluster | None" = None,
) -> Fit:
    """Read, fit and save a model, holding the output's lock throughout."""
    request.check()
    check_writable(output, table=False)
    check_not_input(output, sources.paths())
    with locked(output):
        inputs = read_inputs(sources, cluster)
        checkpoints = checkpoints_for(output, resume)
        fitted = fit(inputs, request, checkpoints=checkpoints)
        save_model(fitted.model, output)
        checkpoints.discard()
    return fitted
