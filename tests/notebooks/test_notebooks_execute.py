"""Each notebook runs at small sizes, and reaches the verdicts that its saved outputs show."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat import NotebookNode

import itocheck

FOLDER = Path(__file__).parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
VERDICT = re.compile(r"^(proved|refuted|vacuous|supported|contradicted|undecided) +(\S+)", re.MULTILINE)
LARGEST = 750_000
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook: NotebookNode) -> list[NotebookNode]:
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def shown(notebook: NotebookNode, kind: str) -> list[str]:
    return [output.data[kind] for output in outputs(notebook) if kind in output.get("data", ())]


def verdicts(notebook: NotebookNode) -> list[tuple[str, str]]:
    return VERDICT.findall("\n".join(shown(notebook, "text/plain")))


def test_the_index_lists_every_notebook() -> None:
    linked = re.findall(r"\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert linked and set(linked) == {path.name for path in NOTEBOOKS}


@each_notebook
def test_a_saved_notebook_is_complete_and_clean(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not [one for one in outputs(notebook) if one.output_type == "error" or one.get("name") == "stderr"]
    assert shown(notebook, "image/png") and shown(notebook, "text/latex")
    assert path.stat().st_size < LARGEST

    source = "\n".join(cell.source for cell in code)
    assert set(re.findall(r"\bitocheck\.(\w+)", source)) <= set(itocheck.__all__)


@each_notebook
def test_a_notebook_runs(path: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("ITOCHECK_QUICK", "1")
    saved, fresh = nbformat.read(path, 4), nbformat.read(path, 4)
    # A skipped cell keeps its saved output.
    options = {"timeout": 900, "skip_cells_with_tag": "slow", "resources": {"metadata": {"path": tmp_path}}}
    NotebookClient(fresh, **options).execute()
    assert verdicts(fresh) == verdicts(saved) != []
    assert len(shown(fresh, "image/png")) == len(shown(saved, "image/png"))
