"""`mccli evaluate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mccli import events
from mccli.cli.cluster import ClusterFlags
from mccli.cli.common import Common, ModelArgument, command
from mccli.cli.reading import ReadingFlags

if TYPE_CHECKING:
    from mccli.data.ratings import Ratings
    from mccli.model.model import Model

TestArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TEST]...", help="Test ratings: a file, a folder, - or several NAME=FILE."),
]


@dataclass(frozen=True)
class ListFlags:
    """The flags that score top-N lists."""

    top: Annotated[
        int | None,
        typer.Option(min=1, max=2**31 - 1, metavar="N", help="Also score lists of N items, by each ranking."),
    ] = None
    relevant: Annotated[
        float | None,
        typer.Option(
            metavar="RATING",
            help="The lowest test rating that a list should find. Default: the top quarter of the scale.",
        ),
    ] = None


def read_test(model: "Model", sources: list[str] | None, reading: ReadingFlags) -> "Ratings | None":
    """The test ratings, if any are named, with the keys that the model has."""
    if not sources:
        return None
    from mccli.data.read import read_ratings

    return read_ratings(sources, reading.options().like(model.modes))


@command
def evaluate(
    model: ModelArgument,
    test: TestArgument = None,
    truth: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The truth.mcm that generated the ratings.")
    ] = None,
    *,
    lists: ListFlags,
    reading: ReadingFlags,
    where: ClusterFlags,
    common: Common,
) -> dict[str, Any]:
    """Measure a model's error on test ratings, or against the truth of generated data.

    With neither, show the validation figures that training stored.

    Example:
      mccli evaluate model.mcm test.csv --top 10
    """
    from mccli.model.store import load_model
    from mccli.workflows.evaluate import measure

    loaded, true = load_model(model), None if truth is None else load_model(truth)
    with where.cluster() as cluster:
        if cluster is not None and test:
            from mccli.workflows.cluster_scoring import measure_on

            return measure_on(
                cluster, loaded, test, reading.options(), true, lists.top, lists.relevant, common.seed
            )
        if cluster is not None:
            events.note("With no TEST there is nothing to share among workers, so this runs here.")
    return measure(loaded, read_test(loaded, test, reading), true, lists.top, lists.relevant, common.seed)
