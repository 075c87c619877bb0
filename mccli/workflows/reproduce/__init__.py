"""The papers' experiments. Each is data, in `papers/NAME.yaml`, and `runner.reproduce` carries them out."""

PAPERS = ("nnfn", "ais-impute", "omic", "aligned", "llfmc")
