"""What is sent to the workers, and what stays there."""

import numpy as np
import pytest
from support.fitting import train
from support.sample_ratings import sample_frame

from mccli.backends.dask import loading
from mccli.backends.dask.loading import load_ratings
from mccli.entries import Block, ByUser
from mccli.entries import conditionals as half_step
from mccli.io import DETECT
from mccli.kernels.gram import record_size, table_width
from mccli.kernels.products import NONE
from mccli.runtime import events


def load(cluster, folder, **shape):
    sample_frame(**shape).to_parquet(folder / "r.parquet", row_group_size=500)
    return load_ratings(cluster, [str(folder / "r.parquet")], DETECT)


def traffic(cluster):
    return cluster.pool.sent + cluster.pool.received


def at_each_iteration(probe, *arguments):
    found = []
    with events.listening(lambda event: event.kind == "progress" and found.append(probe())):
        train(*arguments)
    return found


def test_a_shared_array_is_sent_once_to_each_worker(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "_BLOCK_ROWS", 300)
    data, wide = load(cluster, tmp_path), np.ones((40, 1024), np.float32)
    before = cluster.pool.sent
    product = data.entries.times(None, wide)
    assert len(data.entries.blocks) > 2
    assert cluster.pool.sent - before == pytest.approx(2 * wide.nbytes, rel=0.02)
    np.testing.assert_array_equal(product[:, 0], data.entries.counts(0))


def test_total_is_the_sum_of_the_blocks_results(cluster, tmp_path):
    blocks = load(cluster, tmp_path).entries.blocks
    call = (Block.transposed_times, NONE, ByUser(np.random.default_rng(0).random((60, 3), np.float32)), 0, 40)
    np.testing.assert_array_equal(blocks.total(*call), sum(blocks.gather(*call)))


def test_workers_keep_no_more_as_a_fit_goes_on(cluster, tmp_path):
    data, settings = load(cluster, tmp_path), {"rank": 3, "lambda": 1, "bias-lambda": 2, "refit": "no"}

    def kept():
        counts = cluster.pool.client.run(
            lambda dask_worker: sum(len(host.kept) for host in dask_worker.state.actors.values())
        )
        return max(counts.values())

    counts = at_each_iteration(kept, data, "ais-impute", settings | {"iterations": 16, "tol": 1e-12})
    assert len(counts) >= 16 and 0 < max(counts[-8:]) <= max(counts[:-8]) < 10


@pytest.mark.parametrize("items_in_a_run", [100, 40])
def test_the_traffic_of_a_sweep_follows_the_cost_model(cluster, tmp_path, monkeypatch, items_in_a_run):
    users, items, rank = 1500, 100, 16
    monkeypatch.setattr(half_step, "_RECORD_BYTES", 4 * record_size(rank) * items_in_a_run)
    data = load(cluster, tmp_path, users=users, items=items)
    sent = at_each_iteration(lambda: traffic(cluster), data, "bpmf", {"rank": rank, "iterations": 4})
    modelled = 4 * (5 * table_width(rank) * users + items * (2 * table_width(rank) + record_size(rank)))
    assert sent[-1] - sent[-2] == pytest.approx(modelled, rel=0.05)


def test_a_workers_exception_reaches_the_caller(cluster):
    with pytest.raises(ZeroDivisionError) as raised:
        cluster.gather([0, 1], divmod, 1, 0)
    assert "On the worker tcp://127.0.0.1" in raised.value.__notes__[0]
