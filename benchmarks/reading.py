"""Reading ratings: `python -m benchmarks.reading [pandas] [memory] [start]`, a process for each run.

`pandas` compares with `read_csv` plus `factorize`, which neither sorts the ratings nor merges repeated pairs.
`memory` gives the peak for each further rating, and `start` the time for a file of two pairs.
"""

import argparse
import json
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

from benchmarks.common import machine, table

# Each contender imports its library and then has its reading timed. mccli loads any kernel while it reads.
_SETUP = {
    "mccli": "from mccli.io import read_ratings as read",
    "pairs": "from mccli.io import read_pairs as read",
    "imports": "import numpy, pyarrow.parquet; read = str",
    "pandas": """
import pandas as pd
def read(path):
    frame = pd.read_csv(path)
    return [pd.factorize(frame.iloc[:, mode]) for mode in (0, 1)]
""",
    "pandas with Arrow": """
import pandas as pd
def read(path):
    frame = pd.read_csv(path, engine="pyarrow")
    return [pd.factorize(frame.iloc[:, mode]) for mode in (0, 1)]
""",
}
_RUN = """
import json, re, resource, sys, time
started = time.perf_counter()
{setup}
loaded = time.perf_counter()
read(sys.argv[1])
done = time.perf_counter()
if sys.platform == "linux":  # There, ru_maxrss starts from the parent's.
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(dict(read=done - loaded, whole=done - started, peak=peak / 1e9)))
"""


def measure(contender: str, path: Path, repeats: int) -> dict[str, float]:
    """The best of `repeats` runs, so that compiling does not count."""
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
        for part in tables:
            writer.write_table(part)
    return path


def beside_pandas(folder: Path, rows: int, repeats: int) -> None:
    def lines() -> Iterator[list[str]]:
        for count in (rows // 10, rows):
            for text_ids in (True, False):
                path = write(folder / "ratings.csv", random_tables(count, text_ids))
                runs = {
                    name: measure(name, path, repeats) for name in ("mccli", "pandas", "pandas with Arrow")
                }
                for name, run in runs.items():
                    times = [
                        f"{run[key]:.2f} s ({run[key] / runs['pandas'][key]:.2f})"
                        for key in ("read", "whole")
                    ]
                    yield [
                        f"{count:,}",
                        "text" if text_ids else "numbers",
                        name,
                        *times,
                        f"{run['peak']:.2f} GB",
                    ]

    table(["rows of CSV", "ids", "reader", "reading (of pandas')", "with imports", "peak"], lines())


def memory(folder: Path, rows: int, repeats: int) -> None:
    def lines() -> Iterator[list[str]]:
        for name in ("ratings.parquet", "ratings.csv"):
            for columns in (3, 4):
                peaks = []
                for count in (rows // 2, rows):
                    parts = (part.select(range(columns)) for part in random_tables(count))
                    peaks.append(measure("mccli", write(folder / name, parts), min(repeats, 2))["peak"])
                further = 1e9 * (peaks[1] - peaks[0]) / (rows - rows // 2)
                yield [name, "yes" if columns == 4 else "no", f"{peaks[1]:.2f} GB", f"{further:.0f} bytes"]

    table(["shuffled file", "times", f"peak for {rows:,} ratings", "for each further rating"], lines())


def start(folder: Path, rows: int, repeats: int) -> None:
    (path := folder / "pairs.csv").write_text("user,item\n1,2\n3,4\n")
    ours, least = (measure(name, path, 3 * repeats)["whole"] for name in ("pairs", "imports"))
    cells = [f"{1000 * ours:.0f} ms", f"{1000 * least:.0f} ms", f"{ours / least:.2f}"]
    table(["importing and reading two pairs", "importing NumPy and Parquet", "ratio"], [cells])


PARTS = {"pandas": beside_pandas, "memory": memory, "start": start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()}")
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments.parts or PARTS:
            PARTS[part](Path(folder), arguments.rows, arguments.repeats)


if __name__ == "__main__":
    main()
