"""OMIC's flags."""

import math
from dataclasses import dataclass

from mccli.errors import InputError
from mccli.methods.settings import PenalisedSettings, setting

BASELINE = "biased-soft-impute"
GENERAL = "general"


@dataclass(frozen=True)
class OmicSettings(PenalisedSettings):
    variant: str | None = setting(
        None,
        str,
        "The blocks to fit. If left out: general with a basis, bomic+ with a feature file, or else bomic.",
        choices=("bomic", "omic+", "bomic+", GENERAL, BASELINE),
    )
    bias_lambda: float | None = setting(None, float, "The penalty on the biases. Tuned if left out.", low=0)
    community_lambda: float | None = setting(
        None, float, "The penalty on the blocks of communities or bases alone. Derived if left out.", low=0
    )
    mixed_lambda: float | None = setting(
        None,
        float,
        "The penalty on the blocks of individuals by communities or bases. Tuned if left out.",
        low=0,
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
    user_basis: str | None = setting(
        None, str, "Columns of --user-features that span each basis, as in 'age,height;country'."
    )
    item_basis: str | None = setting(None, str, "Columns of --item-features that span each basis.")
    block_lambda: str | None = setting(
        None, str, "Penalties of single blocks, by their terms' names, as in 'user bias=2;interaction=30'."
    )

    def __post_init__(self) -> None:
        self.block_lambdas()
        for noun in ("user", "item"):
            if getattr(self, f"{noun}_basis") is None:
                continue
            if self.variant not in (None, GENERAL):
                fix = f"Leave it out, or use --variant {GENERAL}."
                raise InputError(f"--{noun}-basis does nothing with --variant {self.variant}.", fix)
            if getattr(self, f"{noun}_community") is not None:
                fix = "Give one of them. A basis can hold categories too."
                raise InputError(f"--{noun}-basis and --{noun}-community do not go together.", fix)

    def block_lambdas(self) -> dict[str, float]:
        """`block_lambda`, by block."""
        weights = {}
        for pair in self.block_lambda.split(";") if self.block_lambda else ():
            name, _, text = pair.rpartition("=")
            try:
                weight = float(text)
            except ValueError:
                weight = math.nan
            if not (name.strip() and 0 <= weight < math.inf):
                fix = "Give NAME=WEIGHT with a weight of 0 or more, and a semicolon between such pairs."
                raise InputError(f"--block-lambda cannot hold {pair!r}.", fix)
            weights[name.strip()] = weight
        return weights
