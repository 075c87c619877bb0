"""OMIC's flags."""

from dataclasses import dataclass

from mccli.methods.settings import PenalisedSettings, setting

BASELINE = "biased-soft-impute"


@dataclass(frozen=True)
class OmicSettings(PenalisedSettings):
    variant: str | None = setting(
        None,
        str,
        "The blocks to fit. If left out: bomic+ with a feature file, and bomic without.",
        choices=("bomic", "omic+", "bomic+", BASELINE),
    )
    bias_lambda: float | None = setting(None, float, "The penalty on the biases. Tuned if left out.", low=0)
    community_lambda: float | None = setting(
        None, float, "The penalty on the blocks of communities alone. Derived if left out.", low=0
    )
    mixed_lambda: float | None = setting(
        None, float, "The penalty on the blocks of individuals by communities. Tuned if left out.", low=0
    )
    user_community: str | None = setting(
        None, str, "Columns of --user-features whose categories are the communities, as in gender,age."
    )
    item_community: str | None = setting(None, str, "Columns of --item-features that give the communities.")
    clusters: int | None = setting(
        None,
        int,
        "Communities to cluster features into where no column is named: 16 if left out.",
        low=1,
        high=1024,
    )
