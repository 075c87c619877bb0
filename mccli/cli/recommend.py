"""`mccli recommend`."""

import codecs
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mccli import events
from mccli.cli.cluster import ClusterFlags
from mccli.cli.common import Common, ModelArgument, Result, command
from mccli.cli.display import table
from mccli.cli.writing import WritingFlags
from mccli.errors import InputError
from mccli.files import check_not_input, check_writable

if TYPE_CHECKING:
    from mccli.data.ids import IdIndex
    from mccli.model.model import Model
    from mccli.workflows.recommend import Listing

_MOST_PRINTED = 200_000


class RankBy(StrEnum):
    RATING = "rating"
    LIKELY = "likely"
    POPULAR = "popular"


RankByOption = Annotated[
    RankBy,
    typer.Option(
        help="Order lists by predicted rating, by that and what the user is likely to rate, or by popularity."
    ),
]


def _read_ids(source: str | None) -> "IdIndex | None":
    if source is None:
        return None
    from mccli.data.read import read_ids

    return read_ids(source)


def _is_blank(source: str | None) -> bool:
    """Whether `source` is a file of nothing but blanks: a nightly list may have nothing to exclude."""
    if source is None or not (path := Path(source).expanduser()).is_file() or path.stat().st_size > 4096:
        return False
    return not path.read_bytes().removeprefix(codecs.BOM_UTF8).strip()


@dataclass(frozen=True)
class ListingFlags:
    """What goes into each list."""

    top: Annotated[int, typer.Option(min=1, metavar="N", help="The most items in a list.")] = 10
    rank_by: RankByOption = RankBy.RATING
    candidates: Annotated[
        str | None, typer.Option(metavar="FILE", help="List only these items, one id on each line.")
    ] = None
    exclude: Annotated[str | None, typer.Option(metavar="FILE", help="Never list these items.")] = None
    min_ratings: Annotated[
        int, typer.Option(min=0, metavar="N", help="List only items with at least N training ratings.")
    ] = 0
    domain: Annotated[str | None, typer.Option(metavar="NAME", help="List only this domain's items.")] = None
    item_features: Annotated[
        str | None, typer.Option(metavar="FILE", help="A side file of items, for a `title` column.")
    ] = None

    def listing(self, model: "Model", seed: int, id_type: str) -> "Listing":
        from mccli.workflows.recommend import Listing

        titles = None
        if self.item_features is not None:
            from mccli.data.features import read_features

            titles = read_features(self.item_features, "item").titles(model.ids[1])
            if titles is None:
                events.warn(f"{self.item_features} has no column of titles. Name one `title`.")
        candidates = _read_ids(self.candidates)
        exclude = None if _is_blank(self.exclude) else _read_ids(self.exclude)
        return Listing(
            self.top,
            str(self.rank_by),
            candidates,
            exclude,
            self.min_ratings,
            self.domain,
            titles,
            seed,
            id_type,
        )


def _given_ids(labels: list[str] | None, source: str | None = None) -> "IdIndex | None":
    """The ids on the command line, in their order and each once, and then those of a file."""
    from mccli.data.arrow import strings
    from mccli.data.ids import IdIndex, canonical

    listed = _read_ids(source)
    if not labels:
        return listed
    given = IdIndex(canonical(strings(list(dict.fromkeys(labels)))))
    return given if listed is None else given.extended(listed)


@command
def recommend(
    model: ModelArgument,
    user: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A user to list items for. Default: every user.")
    ] = None,
    users: Annotated[
        str | None, typer.Option(metavar="FILE", help="Such users, one id on each line.")
    ] = None,
    similar_to: Annotated[
        list[str] | None, typer.Option(metavar="ITEM", help="List the items most like this one instead.")
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Parquet or CSV, or - for CSV. Default: print."),
    ] = None,
    *,
    flags: ListingFlags,
    writing: WritingFlags,
    where: ClusterFlags,
    common: Common,
) -> Result:
    """List the best items that users have not rated, or the items most like a given one.

    Example:
      mccli recommend model.mcm --user 196 --top 5
      mccli recommend model.mcm --top 10 --rank-by likely -o lists.parquet
    """
    from mccli.data.write import table_format
    from mccli.model.store import load_model
    from mccli.workflows.recommend import recommendation_tables, similar_tables, write_tables

    if similar_to and (user or users or flags.rank_by != RankBy.RATING):
        raise InputError(
            "--similar-to lists items for an item, by similarity.", "Drop --user, --users and --rank-by."
        )
    if output is not None:
        table_format(output)
        check_writable(output)
        check_not_input(output, [model, users, flags.candidates, flags.exclude, flags.item_features])
    loaded, options = load_model(model), writing.options()
    listing = flags.listing(loaded, common.seed, options.id_type)
    asked = _given_ids(similar_to or user, users)
    most = len(loaded.ids[0] if asked is None else asked) * min(listing.top, loaded.shape[1])
    if output is None and most > _MOST_PRINTED:
        raise InputError(
            f"Up to {most:,} rows are too many to print; the limit is {_MOST_PRINTED:,}.",
            "Write them with -o FILE or -o -, or choose users with --user.",
        )
    with where.cluster() as cluster:
        if similar_to and asked is not None:
            if cluster is not None:
                events.note("--similar-to needs only the items' factors, so it runs on this machine.")
            tables = similar_tables(loaded, listing, asked)
        elif cluster is not None:
            from mccli.workflows.cluster_scoring import recommendation_tables_on

            tables = recommendation_tables_on(cluster, loaded, listing, asked)
        else:
            tables = recommendation_tables(loaded, listing, asked)
        if output is not None:
            count = write_tables(tables, output, options)
            return Result({"rows": count, "output": output}, [f"Wrote {count:,} rows to {output}."])
        rows = [row for block in tables for row in block.to_pylist()]
    if not rows:
        events.note("There is nothing to list: every candidate is rated already or left out.")
    return Result({"rows": len(rows), "recommendations": rows}, None if common.json else table(rows))
