"""BPMF's flags."""

from dataclasses import dataclass

from mccli.methods.settings import Settings, setting

# A model of a tensor has a row for each combination of the ids of its modes after the first. It lists them
# all if they are no more than this, or no more than the entries.
MOST_COMBINATIONS = 4_000_000


@dataclass(frozen=True)
class BpmfSettings(Settings):
    loss: str = setting(
        "square",
        str,
        "The likelihood: square for numbers, logistic for binary data, or ordinal for ordered levels.",
        choices=("square", "logistic", "ordinal"),
    )

    def loss_name(self, binary: bool) -> str:
        return self.loss
