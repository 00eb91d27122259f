"""The Python blocks of each page run in order, as a reader would run them."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.S | re.M)
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(BLOCK.findall(page.read_text("utf-8")))
    assert "assert " in code, "a page's snippets must check their own result"
    exec(compile(code, str(page), "exec"), {})


def test_the_readme_s_blocks_each_run_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paper, noisy_log = {}, {}
    blocks = BLOCK.findall((ROOT / "README.md").read_text("utf-8"))
    for block, names in zip(blocks, (paper, noisy_log), strict=True):
        exec(compile(block, "README.md", "exec"), names)

    assert paper["design"].certified
    assert paper["design"].method == "lmi"
    assert noisy_log["design"].confidence == 0.99
    assert abs(noisy_log["y"] - 55) < 0.01


def test_the_readme_and_the_index_list_every_page():
    pages = {page.stem for page in ROOT.glob("docs/*.md")} - {"index"}
    table = re.findall(
        r"^\| \[.*?\]\(docs/(.*?)\.md\)", (ROOT / "README.md").read_text("utf-8"), re.M
    )
    assert pages <= set((ROOT / "docs/index.md").read_text("utf-8").splitlines())
    assert pages - {"reference"} <= set(table)  # only Sphinx can render the reference
