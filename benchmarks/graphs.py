"""ML-1M's user graph beside scikit-learn's brute force, a graph of 150,000 users, and LLFMC's time."""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from mccli.entries import Dataset
from mccli.graphs import rating_neighbours, weighted_edges
from mccli.io import read_ratings
from mccli.runtime import threads
from mccli.training import FitSpec, train

NEIGHBOURS, REPEATS = 10, 3
USERS, ITEMS, RATINGS = 150_000, 5_000, 10_000_000
MCCLI = [sys.executable, "-c", "from mccli.cli.main import main; main()"]


def against_brute_force(path: Path) -> None:
    """The peer gets the item-centred rows ready made, dense and sparse, and its better time counts."""
    ratings = read_ratings(path)
    users, items = ratings.coords
    means = np.bincount(items, ratings.values) / np.bincount(items)
    rows = sparse.csr_matrix((ratings.values - means[items], (users, items)), dtype=np.float32)
    peer = NearestNeighbors(n_neighbors=NEIGHBOURS, algorithm="brute")
    with threadpool_limits(threads.count()):
        theirs = min(
            min(timeit.repeat(lambda form=form: peer.fit(form).kneighbors(), number=1, repeat=REPEATS))
            for form in (rows.toarray(), rows)
        )
    print("| ML-1M user graph | mccli | scikit-learn | times sooner | target |\n|---|---|---|---|---|")
    entries = Dataset.of(ratings).entries
    with threadpool_limits(1):
        for distance in ("d2", "d1", "choices"):

            def build(distance: str = distance) -> None:
                weighted_edges(rating_neighbours(entries, 0, NEIGHBOURS, distance, "exact"))

            ours = min(timeit.repeat(build, number=1, repeat=REPEATS + 1))
            print(
                f"| {distance} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.1f} | above 1 |", flush=True
            )
        seconds = min(timeit.repeat(lambda: train(ratings, FitSpec("llfmc")), number=1, repeat=2))
    print(f"\nLLFMC on ML-1M, tuning included: {seconds:.1f} s.")


def large_graphs() -> None:
    """The whole command, from a Parquet file to a Parquet file."""
    print(f"| {USERS:,} users, {RATINGS:,} ratings | time | recall | peak | target |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        sizes = ["--users", str(USERS), "--items", str(ITEMS), "--ratings", str(RATINGS)]
        subprocess.run(
            [*MCCLI, "data", "generate", "netflix-like", "-o", folder, "--quiet", *sizes], check=True
        )
        for name, arguments in {
            "d2": ["ratings.parquet", "--distance", "d2"],
            "d1": ["ratings.parquet", "--distance", "d1"],
            "choices": ["ratings.parquet", "--distance", "choices"],
            "factors": ["truth.mcm"],
        }.items():
            command = [*MCCLI, "graph", *arguments, "-o", "graph.parquet", "--json"]
            start = timeit.default_timer()
            with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as child:
                figures = json.load(child.stdout)
                peak = os.wait4(child.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
            seconds = timeit.default_timer() - start
            recall = "exact" if figures["recall"] is None else f"{figures['recall']:.2f}"
            print(f"| {name} | {seconds:.1f} s | {recall} | {peak / 1e9:.2f} GB | under 2 GB |", flush=True)


def main() -> None:
    large_graphs()  # First, because a child's peak starts from this process's.
    print()
    if folder := os.environ.get("MCCLI_TEST_DATA"):
        against_brute_force(Path(folder, "ml-1m"))
    else:
        print("Skipped ML-1M: set MCCLI_TEST_DATA to a folder of real datasets.")


if __name__ == "__main__":
    main()
