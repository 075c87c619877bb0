"""Workers whose vectors have different widths give what one machine gives."""

import platform

import pandas as pd
import pytest
from support.clusters import DaskProcesses
from support.sample_ratings import sample_frame

from mccli.methods import SUMMARIES

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")

# Ranks whose rows fill a different number of values with 8 lanes than with 16.
FLAGS = {
    "bpmf": "--rank 4 --iterations 12",
    "nnfn": "--rank 4 --lambda 1",
    "ais-impute": "--rank 4 --lambda 2",
    "omic": "--rank 4 --lambda 2 --bias-lambda 1",
    "aligned": "--rank 4 --lambda 2 --penalty nuclear --own-ratio 1",
    "llfmc": "--rank 4 --lambda 1 --gamma 0.1 --penalty squared --distance choices",
    "ials": "--rank 20 --lambda 0.05 --alpha 0.5",
}


def test_two_workers_of_different_widths_give_the_local_result_for_every_method(cli, tmp_path):
    """One test, since the narrow worker compiles every kernel for itself."""
    assert FLAGS.keys() == SUMMARIES.keys()
    frame = sample_frame(users=120)
    frame["domain"] = frame["item"].str[-1].astype(int) % 2
    with DaskProcesses(tmp_path) as processes:
        processes.add_workers(1)
        processes.add_workers(1, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
        for method, flags in FLAGS.items():
            data = tmp_path / f"{method}.parquet"
            frame.drop(columns=[] if method == "aligned" else "domain").to_parquet(data)
            found = []
            for name, where in (("here", []), ("there", ["--scheduler", processes.address])):
                out = tmp_path / f"{method}-{name}"
                fit = cli("complete", data, "-o", out, "--method", method, *flags.split(), "--top", 3, *where)
                assert fit.code == 0, fit.err
                assert cli("predict", out, data, "-o", out / "all.parquet", *where).code == 0
                found.append(
                    [pd.read_parquet(out / f"{table}.parquet") for table in ("all", "recommendations")]
                )
            (ours, our_lists), (theirs, their_lists) = found
            assert ((ours.prediction - theirs.prediction) ** 2).mean() ** 0.5 < 0.005, method
            assert (our_lists["item"] == their_lists["item"]).mean() > 0.95, method
