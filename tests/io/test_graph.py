import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mccli.data import IdIndex
from mccli.errors import InputError
from mccli.io import read_graph

WEIGHTED = {(1, 2): 0.5, (2, 30): 2.0, (4, 30): 1.0}


def links(graph):
    labels, edges = graph.nodes.labels.to_pylist(), graph.edges
    return {
        (labels[a], labels[b]): w for a, b, w in zip(edges.source, edges.target, edges.weights, strict=True)
    }


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "edges.txt").write_bytes(text.encode(encoding))
        return read_graph(tmp_path / "edges.txt")

    return call


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\n1,2,0.5\n2,30,2\n30,4,1\n",
        "1 2 0.5\n2 30 2\n30 4 1\n",
        "# who trusts whom\n1\t2\t0.5\r\n2\t30\t2\r\n30\t4\t1\r\n",
        "Weight;To;From\n0,5;2;1\n2;30;2\n1;4;30\n",
        "trustor,trustee,trust\n1,2,0.5\n2,30,2\n30,4,1\n",
        "user_id,friend_id,date,strength\n1,2,2020-01-01,0.5\n2,30,2020-01-01,2\n30,4,2020-01-01,1\n",
        ",a,b,weight\n0,1,2,0.5\n1,2,30,2\n2,30,4,1\n",
        # reversed, repeated, a self-loop and a weight of zero
        "1,2,0.25\n2,1,0.5\n2,30,2\n2,30,2\n30,4,1\n4,4,9\n1,4,0\n",
    ],
)
def test_edge_lists_as_people_save_them(read, text):
    assert links(read(text)) == links(read(text, "utf-16")) == WEIGHTED


@pytest.mark.parametrize("header", ["", "source,target\n", "user,friend\n", "node1,node2\n"])
def test_edges_without_weights_weigh_one(read, header):
    assert links(read(header + "1,2\n2,30\n30,4\n")) == dict.fromkeys(WEIGHTED, 1)


def test_ids_stay_text_and_are_matched_as_text(read):
    graph = read("source,target\n007,7\n7,NA\n8,7\n")
    assert set(links(graph)) == {("007", "7"), ("7", "8"), ("7", "NA")}
    edges = graph.on(IdIndex(pa.array([8, 9, 7])))
    assert (edges.size, edges.source.tolist(), edges.target.tolist()) == (3, [0], [2])


@pytest.mark.parametrize("weight", ["-1", "inf", "nan", "", "heavy", "1e39"])
def test_a_bad_weight_is_an_error_with_its_line(read, weight):
    with pytest.raises(InputError, match=r'edges\.txt, line 4: column "weight" .*finite weight'):
        read(f"source,target,weight\n1,2,1\n\n2,3,{weight}\n3,4,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target\n1,2\n,3\n", "line 3.*must hold an id"),
        ("source,target\n", "holds no edges"),
        ("1\n2\n3\n", "not a list of edges"),
        ("0,1,0,0,1\n1,0,0,0,0\n0,0,0,1,0\n0,0,1,0,0\n1,0,0,0,0\n", "not a list of edges"),
        ("1,1\n2,2\n", "joins an id to itself"),
    ],
)
def test_other_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_graph_file_carries_its_format_version(read, tmp_path):
    table, path = read("1 2 0.5\n2 30 2\n30 4 1\n").table(), tmp_path / "graph.parquet"
    pq.write_table(table, path)
    assert pq.read_schema(path).metadata[b"format_version"] == b"1"
    assert links(read_graph(path)) == WEIGHTED
    pq.write_table(table.replace_schema_metadata({"format_version": "2"}), path)
    with pytest.raises(InputError, match="has format 2"):
        read_graph(path)


def test_items_that_repeat_across_domains_are_refused(read):
    items = IdIndex(pa.array([1, 2, 1]), np.array([0, 0, 1], np.int32), ("books", "music"))
    with pytest.raises(InputError, match="several domains"):
        read("1,2\n").on(items)


def test_published_graphs(real_data):
    trust = np.loadtxt(real_data / "filmtrust" / "trust.txt", int)
    assert set(links(read_graph(real_data / "filmtrust"))) == {tuple(sorted(row[:2])) for row in trust}
    with pytest.raises(InputError, match="no item graph"):
        read_graph(real_data / "filmtrust", "item")

    import h5py

    with h5py.File(real_data / "douban-3000" / "training_test_dataset.mat") as file:
        friends = np.argwhere(np.triu(file["W_users"][:], 1))
    assert set(links(read_graph(real_data / "douban-3000"))) == set(map(tuple, friends))
