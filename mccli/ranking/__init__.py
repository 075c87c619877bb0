"""Top-N lists and similar items, in a model's indices."""

from typing import TYPE_CHECKING

from mccli.faces import lazily

if TYPE_CHECKING:
    from mccli.ranking.top_n import RANKINGS, TopNRanker, blocks_of, similar_items
else:
    __getattr__ = lazily(__name__)
