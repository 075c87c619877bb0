"""Reading ratings, beside `pandas.read_csv` plus `factorize`. Each run is a process of its own.

`--parquet-rows 100000000` adds the peak memory for a shuffled Parquet file of that many ratings.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

# Each contender loads its libraries and then has its reading timed. The whole process is timed as well.
_SETUP = {
    "mccli": """
import numpy as np
from mccli.data.read import read_ratings
from mccli.kernels.parsing import parse_plain
parse_plain(b"1\\n", b",", np.ones(1, np.int8), np.empty((1, 1), np.int64))
read = read_ratings
""",
    "pandas": """
import pandas as pd
def read(path):
    # Only pandas' slow Python parser takes "::", so its C parser is given ":" and the empty columns.
    colons = {"sep": ":", "header": None, "usecols": [0, 2, 4, 6]} if path.endswith(".dat") else {}
    frame = pd.read_csv(path, **colons)
    return [pd.factorize(frame.iloc[:, mode]) for mode in (0, 1)][0][0]
""",
}
_RUN = """
import json, re, resource, sys, time
started = time.perf_counter()
{setup}
loaded = time.perf_counter()
rows = len(read(sys.argv[1]))
done = time.perf_counter()
if sys.platform == "linux":  # There, ru_maxrss starts from the parent's.
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(dict(rows=rows, read=done - loaded, whole=done - started, peak=peak / 1e9)))
"""


def measure(contender: str, path: Path, repeats: int) -> dict[str, float]:
    """The best of `repeats` runs."""
    command = [sys.executable, "-c", _RUN.format(setup=_SETUP[contender]), str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return {key: min(run[key] for run in runs) for key in runs[0]}


def random_tables(rows: int, text_ids: bool = False) -> Iterator[pa.Table]:
    """Ratings in no order, with about 200 for each user and a few repeated pairs."""
    random = np.random.default_rng(0)
    for start in range(0, rows, 1_000_000):
        count = min(rows - start, 1_000_000)
        ids = [pa.array(random.integers(1, size + 2, count)) for size in (rows // 200, 18_000)]
        if text_ids:
            ids = [pc.utf8_lpad(column.cast(pa.string()), 10, "A") for column in ids]
        ratings, times = random.integers(1, 11, count) / 2, random.integers(10**9, 17 * 10**8, count)
        yield pa.table([*ids, ratings, times], ["user", "item", "rating", "time"])


def write(path: Path, tables: Iterator[pa.Table]) -> Path:
    first = next(tables)
    if path.suffix == ".parquet":
        writer = pq.ParquetWriter(path, first.schema)
    else:
        unquoted = pyarrow.csv.WriteOptions(quoting_style="none")
        writer = pyarrow.csv.CSVWriter(path, first.schema, write_options=unquoted)
    with writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return path


def compare(name: str, path: Path, repeats: int, target: str) -> None:
    ours, theirs = measure("mccli", path, repeats), measure("pandas", path, repeats)
    times = [f"{run['read']:.2f} s" for run in (ours, theirs)]
    ratios = [f"{ours[key] / theirs[key]:.2f}" for key in ("read", "whole")]
    peaks = [f"{run['peak']:.2f} GB" for run in (ours, theirs)]
    print("|", " | ".join([name, *times, *ratios, *peaks, target]), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--parquet-rows", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=3)
    arguments, _ = parser.parse_known_args()
    rows, repeats = arguments.rows, arguments.repeats
    print("| file | mccli | pandas | ratio | ratio with imports | mccli peak | pandas peak | target |")
    print("|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder, "ratings.csv"), random_tables(rows))
        compare(f"{rows:,} rows of CSV, shuffled", path, repeats, "ratio at most 0.5, under 1 GB")
        path = write(path, random_tables(rows, text_ids=True))
        compare("the same with text ids", path, repeats, "")
        real = Path(os.environ.get("MCCLI_TEST_DATA", folder), "ml-1m", "ratings.dat")
        if real.exists():
            compare("ML-1M", real, repeats, "about 0.1 s")
        if rows := arguments.parquet_rows:
            ours = measure("mccli", write(Path(folder, "ratings.parquet"), random_tables(rows)), 1)
            print(
                f"| {rows:,} rows of Parquet | {ours['read']:.2f} s | | | | {ours['peak']:.2f} GB | "
                "| about 3 GB for 100 million |"
            )


if __name__ == "__main__":
    main()
