"""BPMF's flags."""

from dataclasses import dataclass

from mccli.methods.settings import Settings, setting


@dataclass(frozen=True)
class BpmfSettings(Settings):
    loss: str = setting(
        "square",
        str,
        "The likelihood: Gaussian, or logistic for binary data.",
        choices=("square", "logistic"),
    )

    def loss_name(self, binary: bool) -> str:
        return self.loss
