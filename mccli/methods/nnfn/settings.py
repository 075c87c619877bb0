"""NNFN's flags."""

from dataclasses import dataclass

from mccli.methods.settings import LossSettings, bias_lambda_setting, only_with, setting


@dataclass(frozen=True)
class NnfnSettings(LossSettings):
    solver: str = setting(
        "factored",
        str,
        "L-BFGS on the two factors, or proximal steps on the matrix.",
        choices=("factored", "proximal"),
    )
    bias_lambda: float | None = bias_lambda_setting()
    graph_lambda: float | None = setting(
        None,
        float,
        "The weight of the Laplacian term of --user-graph and --item-graph. Tuned if left out.",
        low=0,
    )

    def __post_init__(self) -> None:
        only_with(self, "bias_lambda", "center", "biases")
