"""`predict` on a cluster: workers read and score runs of rows, which are written in their order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from mccli.backends.dask.cluster import Cluster
from mccli.backends.dask.messages import ByPart
from mccli.backends.dask.shares import Share, plan_shares
from mccli.backends.dask.survey import Survey, combined, read_rows
from mccli.data import Pairs
from mccli.io import BLOCK_ROWS, Input, ReadOptions, name_of
from mccli.model import Coverage, Model, coordinates, prediction_table


@dataclass(frozen=True)
class _Look:
    """What must be known of every share before the first row is written."""

    survey: Survey
    text_modes: frozenset[int] = frozenset()
    coverage: Coverage = field(default_factory=Coverage)


def _read(share: Share, name: str, options: ReadOptions, first: bool) -> tuple[Pairs, Survey]:
    rows = read_rows(share, name, options, first, pairs=True)
    return Pairs(
        tuple(rows.ids), tuple(rows.coords), rows.columns.get("values"), rows.survey.modes
    ), rows.survey


def _look(model: Model, share: Share, name: str, options: ReadOptions, first: bool) -> _Look:
    pairs, survey = _read(share, name, options, first)
    if not survey.count:
        return _Look(survey)
    texts = frozenset(mode for mode, ids in enumerate(pairs.ids) if pa.types.is_string(ids.labels.type))
    return _Look(survey, texts, Coverage.of(pairs, coordinates(model, pairs)))


def _table(model: Model, share: Share, options: ReadOptions, whole: _Look, id_type: str) -> pa.Table:
    """A share's predictions, with the columns and the types of all shares together."""
    pairs, _ = _read(share, "", options, False)
    ids = (
        replace(index, labels=index.labels.cast(pa.string())) if mode in whole.text_modes else index
        for mode, index in enumerate(pairs.ids)
    )
    pairs = replace(pairs, ids=tuple(ids))
    if pairs.values is None and "values" in whole.survey.columns:
        pairs = replace(pairs, values=np.full(len(pairs), np.nan, np.float32))
    return prediction_table(model, pairs, coordinates(model, pairs), slice(None), id_type)


def predict_shares(
    cluster: Cluster, model: Model, sources: Sequence[Input], options: ReadOptions, id_type: str
) -> tuple[Coverage, Iterator[pa.Table]]:
    """`Backend.predict`. The pairs are read twice, and never held all at once."""
    shares = plan_shares(sources, options, lambda rows: max(cluster.size, rows // BLOCK_ROWS))
    shared, name = cluster.share(replace(model, seen=None, rated=None)), name_of(sources)
    arguments = (ByPart(shares), name, options, ByPart([True] + [False] * len(shares)))
    looks = cluster.gather(range(len(shares)), _look, shared, *arguments)
    survey = combined([look.survey for look in looks], name, pairs=True)
    shares = [share for share, look in zip(shares, looks, strict=True) if look.survey.count]
    whole = _Look(survey, frozenset(mode for look in looks for mode in look.text_modes))
    tables = cluster.stream(len(shares), _table, shared, ByPart(shares), options, whole, id_type)
    return sum((look.coverage for look in looks), Coverage()), tables
