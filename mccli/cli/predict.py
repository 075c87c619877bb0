"""`mccli predict`."""

from typing import TYPE_CHECKING, Annotated

import typer

from mccli.cli.cluster import ClusterFlags
from mccli.cli.common import ModelArgument, Result, command
from mccli.cli.reading import ReadingFlags
from mccli.cli.writing import WritingFlags
from mccli.files import check_not_input, check_writable

if TYPE_CHECKING:
    from mccli.workflows.cluster_predict import ClusterPredictions


@command
def predict(
    model: ModelArgument,
    pairs: Annotated[
        str, typer.Argument(metavar="PAIRS", help="A table of users and items, or - for stdin.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="Parquet or CSV; - is CSV on stdout.")
    ] = "-",
    *,
    writing: WritingFlags,
    reading: ReadingFlags,
    where: ClusterFlags,
) -> Result:
    """Predict the rating of each row of PAIRS, in the same order.

    `known` is false where the model lacks one of the ids; such a row gets the mean plus any known bias. A
    bpmf model also gives `std`, the standard deviation of a new rating.

    Example:
      mccli predict out/model.mcm pairs.csv -o predictions.csv
    """
    from mccli.data.read import read_pairs
    from mccli.data.write import TableWriter, table_format
    from mccli.model.store import load_model
    from mccli.workflows.predict import Predictions

    table_format(output)
    check_writable(output)
    check_not_input(output, [model, pairs])
    loaded = load_model(model)
    options = writing.options()
    with where.cluster() as cluster:
        predictions: Predictions | ClusterPredictions
        if cluster is None:
            predictions = Predictions(loaded, read_pairs(pairs, reading.options().like(loaded.modes)))
        else:
            from mccli.workflows import cluster_predict

            predictions = cluster_predict.ClusterPredictions(cluster, loaded, pairs, reading.options())
        with TableWriter(output, options) as writer:
            for table in predictions.tables(options.id_type):
                writer.write(table)
    return Result({"count": predictions.count, "unknown": predictions.unknown, "output": output})
