"""The manual stays true: its commands run, its links lead somewhere, and its reference is current."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(page, *languages):
    found = re.findall(
        r"^```(\w+)\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )
    return [(language, text) for language, text in found if language in languages]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")])
def test_the_commands_of_a_page_run(page, cli, tmp_path, monkeypatch):
    """A block of plain mccli commands runs in this process, which is much quicker than a shell."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    for language, text in blocks(page, "sh", "python"):
        lines = text.replace("\\\n", " ").splitlines()
        if language == "python":
            exec(text, {})
        elif all(line.startswith("mccli ") and not re.search(r"[|<>$*]", line) for line in lines):
            for line in lines:
                outcome = cli(*shlex.split(line, comments=True)[1:])
                assert outcome.code == 0, f"{line}\n{outcome.err}"
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", text], check=True)


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_need_a_download_or_a_cluster_have_real_flags(page, cli):
    makefile = (ROOT / "Makefile").read_text()
    for _, text in blocks(page, "console"):
        for target in re.findall(r"^\$ make ([a-z]+)", text, re.MULTILINE):
            assert f"\n{target}:" in makefile
        for line in re.findall(r"^\$ mccli (.*)", text, re.MULTILINE):
            words = shlex.split(line, comments=True)
            outcome = cli(*words[: 2 if words[0] in ("data", "train") else 1], "--help")
            assert outcome.code == 0, line
            assert {word for word in words if word.startswith("--")} <= set(
                re.findall(r"--[\w-]+", outcome.out)
            ), line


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
