"""AIS-Impute's flags."""

from dataclasses import dataclass

from mccli.methods.settings import LossSettings, bias_lambda_setting, keep_setting, only_with, setting

CONCAVE_PENALTIES = ("capped-l1", "log-sum", "mcp")


@dataclass(frozen=True)
class AisSettings(LossSettings):
    penalty: str = setting(
        "nuclear",
        str,
        "The penalty on singular values.",
        choices=("nuclear", "truncated", *CONCAVE_PENALTIES),
    )
    keep: int | None = keep_setting()
    theta: float | None = setting(
        None, float, "The singular value at which a concave penalty levels off. Tuned if left out.", above=0
    )
    refit: str = setting(
        "auto",
        str,
        "Refit the singular values without the penalty. auto lets validation decide.",
        choices=("auto", "yes", "no"),
    )
    solver: str = setting(
        "accelerated",
        str,
        "soft-impute is the baseline, with no momentum and no line search.",
        choices=("accelerated", "soft-impute"),
    )
    bias_lambda: float | None = bias_lambda_setting()

    def __post_init__(self) -> None:
        only_with(self, "keep", "penalty", "truncated")
        only_with(self, "theta", "penalty", *CONCAVE_PENALTIES)
        only_with(self, "bias_lambda", "center", "biases")
