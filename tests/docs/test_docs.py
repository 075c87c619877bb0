"""The manual stays true: its commands print what it shows, its links work, and its reference is current."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support.manual import blocks, commands, missing_lines, unknown_words

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks_of(page, *languages):
    return [block for block in blocks(PAGES[page].read_text(encoding="utf-8")) if block.language in languages]


def run_block(block, cli, capfd, names):
    """Its stdout and stderr. Plain mccli commands run in this process, which is much quicker than a shell."""
    lines = block.text.replace("\\\n", " ").splitlines()
    if block.language == "python":
        exec(block.text, names)
    elif all(line.startswith("mccli ") and not re.search(r"[|<>$*]", line) for line in lines):
        outcomes = []
        for line in lines:
            outcomes.append(cli(*shlex.split(line, comments=True)[1:]))
            assert outcomes[-1].code == 0, f"{line}\n{outcomes[-1].err}"
        return "".join(outcome.out for outcome in outcomes), "".join(outcome.err for outcome in outcomes)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", block.text], check=True)
    return capfd.readouterr()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, "sh", "python")])
def test_the_commands_of_a_page_run_and_print_what_it_shows(page, cli, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for block in blocks_of(page, "sh", "python"):
        streams = run_block(block, cli, capfd, names)
        assert not missing_lines(block.output or "", *streams), f"{block.text}prints\n{''.join(streams)}"


def not_run(page, program):
    """The calls in blocks that need a download, a cluster, cron or make. The reference is checked whole."""
    found = [] if page == "docs/cli.md" else blocks_of(page, "console", "make", "text", "cron")
    return [words for block in found for words in commands(block.text, program)]


def test_commands_that_need_a_download_or_a_cluster_have_real_flags():
    calls = [(page, words) for page in PAGES for words in not_run(page, "mccli")]
    assert {"download", "--from", "--scheduler", "--config"} <= {word for _, words in calls for word in words}
    assert not [(page, words) for page, words in calls if unknown_words(words)]


def test_make_targets_exist():
    targets = {word for page in PAGES for words in not_run(page, "make") for word in words if word.isalpha()}
    assert targets and targets <= set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE))


@pytest.mark.parametrize(
    ("line", "unknown"),
    [
        ("mccli data download netflix --form a.tgz", "--form"),
        ("head$  mccli complete /srv/r -o out --scheduler=tcp://head:8786 -x | tail -n 1", "-x"),
        ("$ cat r.csv | MCCLI_SEED=1 mccli data fetch -", "fetch"),
        ("15 3 * * * cd /srv && /opt/bin/mccli train bpmf r.csv \\\n  --gamma 1", "--gamma"),
    ],
)
def test_a_wrong_command_is_noticed(line, unknown):
    assert [unknown_words(words) for words in commands(line, "mccli")] == [[unknown]]


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("rank 16\nA note.\n...\nrmse 0.81\nfit_seconds 9.5", True),
        ("rmse ...", True),
        ("rank 17", False),
        ("rmse 0.9", False),
        ("rmse 0.8\nrank 16", False),
        ("mae 0.8", False),
    ],
)
def test_wrong_output_is_noticed(shown, is_true):
    (block, _) = blocks(f"```sh\nmccli complete\n```\n\n```text\n{shown}\n```\n")
    real = "users  9\nrank   16\nrmse   0.8012\nfit_seconds  0.2"
    assert bool(missing_lines(block.output, real, "A note.")) != is_true


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text(encoding="utf-8")
    ):
        target = PAGES[page].parent / path if path else PAGES[page]
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    assert [page for page in PAGES if f"({page})" not in readme] == ["README.md"]


def test_the_command_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["reference"](), "run `make docs`"
