"""`predict` on a cluster: workers read and score runs of rows, which are written in their order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mccli import events
from mccli.cluster.cluster import Cluster
from mccli.cluster.messages import ByPart
from mccli.cluster.shares import Share, plan_shares
from mccli.cluster.survey import Survey, combined, read_rows
from mccli.data.options import ReadOptions
from mccli.data.ratings import Pairs
from mccli.data.write import BLOCK_ROWS
from mccli.model.matching import coordinates
from mccli.model.model import Model
from mccli.workflows.predict import foreign_ids, prediction_table, report_unknown


@dataclass(frozen=True)
class _Look:
    """What must be known of every share before the first row is written."""

    survey: Survey
    text_modes: frozenset[int] = frozenset()
    unknown: int = 0
    any_known: bool = False
    user: str = ""


def _read(share: Share, name: str, options: ReadOptions, first: bool) -> tuple[Pairs, Survey]:
    rows = read_rows(share, name, options, first, pairs=True)
    return Pairs(
        tuple(rows.ids), tuple(rows.coords), rows.columns.get("values"), rows.survey.modes
    ), rows.survey


def _look(model: Model, share: Share, name: str, options: ReadOptions, first: bool) -> _Look:
    pairs, survey = _read(share, name, options, first)
    if not survey.count:
        return _Look(survey)
    known = np.array([coordinate >= 0 for coordinate in coordinates(model, pairs)])
    texts = frozenset(mode for mode, ids in enumerate(pairs.ids) if pa.types.is_string(ids.labels.type))
    return _Look(
        survey, texts, int((~known.all(axis=0)).sum()), bool(known.any()), str(pairs.ids[0].labels[0])
    )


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


class ClusterPredictions:
    """The same as `predict.Predictions`. The pairs are read twice, and never held all at once."""

    def __init__(self, cluster: Cluster, model: Model, source: str, options: ReadOptions) -> None:
        self._cluster, self._options = cluster, options.like(model.modes)
        shares = plan_shares([source], self._options, lambda rows: max(cluster.size, rows // BLOCK_ROWS))
        self._model = cluster.share(replace(model, seen=None))
        arguments = (ByPart(shares), source, self._options, ByPart([True] + [False] * len(shares)))
        looks = cluster.gather(range(len(shares)), _look, self._model, *arguments)
        survey = combined([look.survey for look in looks], source, pairs=True)
        if not any(look.any_known for look in looks):
            raise foreign_ids(model, next(look.user for look in looks if look.survey.count))
        self._shares = [share for share, look in zip(shares, looks, strict=True) if look.survey.count]
        self._whole = _Look(survey, frozenset(mode for look in looks for mode in look.text_modes))
        self.count, self.unknown = survey.count, sum(look.unknown for look in looks)
        report_unknown(self.unknown, self.count)

    def tables(self, id_type: str = "auto") -> Iterator[pa.Table]:
        """The rows in parts, at least one."""
        done, arguments = 0, (self._model, ByPart(self._shares), self._options, self._whole, id_type)
        for table in self._cluster.stream(len(self._shares), _table, *arguments):
            yield table
            events.progress("Predicting", done := done + len(table), self.count)
