"""Aligned MC's flags."""

from dataclasses import dataclass

from mccli.methods.settings import PenalisedSettings, bias_lambda_setting, keep_setting, only_with, setting


@dataclass(frozen=True)
class AlignedSettings(PenalisedSettings):
    penalty: str = setting(
        "sigmoid", str, "The penalty on singular values.", choices=("sigmoid", "nuclear", "truncated")
    )
    own_ratio: float | None = setting(
        None,
        float,
        "The penalty on a domain's own part, over that on the shared part. Tuned if left out.",
        above=0,
    )
    own_lambda: float | None = setting(
        None, float, "--lambda for a domain's own part. If left out: --own-ratio times --lambda.", low=0
    )
    keep: int | None = keep_setting()
    own_keep: int | None = setting(None, int, "--keep for a domain's own part. The same if left out.", low=0)
    tail_lambda: float | None = setting(
        None, float, "What the sigmoid adds to --lambda past --keep values. Tuned if left out.", low=0
    )
    own_tail_lambda: float | None = setting(
        None, float, "--tail-lambda for a domain's own part. If left out: --own-ratio times that.", low=0
    )
    sharpness: float = setting(5.0, float, "How steeply the sigmoid rises.", above=0)
    own_sharpness: float | None = setting(
        None, float, "--sharpness for a domain's own part. The same if left out.", above=0
    )
    bias_lambda: float | None = bias_lambda_setting()

    def __post_init__(self) -> None:
        only_with(self, "keep", "penalty", "sigmoid", "truncated")
        only_with(self, "own_keep", "penalty", "sigmoid", "truncated")
        for name in ("tail_lambda", "own_tail_lambda", "own_sharpness"):
            only_with(self, name, "penalty", "sigmoid")
        only_with(self, "bias_lambda", "center", "biases")
