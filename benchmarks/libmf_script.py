"""The yardstick for whole commands: read a CSV with pandas, fit LIBMF once, and write Parquet.

python benchmarks/libmf_script.py RATINGS.csv FOLDER THREADS
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from libmf import mf


def main(source: str, folder: str, threads: str) -> None:
    frame = pd.read_csv(source)
    (users, user_ids), (items, item_ids) = (pd.factorize(frame[name]) for name in ("user", "item"))
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": 0.06, "lambda_q2": 0.06}
    model = mf.MF(k=64, nr_iters=20, nr_threads=int(threads), quiet=True, **penalties)
    model.fit(np.column_stack([users, items, frame["rating"]]).astype(np.float32))
    for name, ids, factors in (("user", user_ids, model.p_factors()), ("item", item_ids, model.q_factors())):
        pd.DataFrame({name: ids, "factors": list(factors)}).to_parquet(Path(folder, f"{name}s.parquet"))


if __name__ == "__main__":
    main(*sys.argv[1:])
