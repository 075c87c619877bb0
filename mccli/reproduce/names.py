"""The papers whose experiments are in `papers/NAME.yaml`."""

PAPERS = ("nnfn", "ais-impute", "omic", "aligned", "llfmc")
