import json
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLE = Path(__file__).parents[2] / "examples" / "compare.ipynb"


@pytest.mark.slow
def test_the_example_goes_from_a_case_to_a_comparison(tmp_path):
    notebook = nbformat.read(EXAMPLE, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", ())]
    result, figure, _, comparison, *_ = (one["data"] for one in outputs)
    (work,) = (tmp_path / "results").iterdir()
    before, after = (
        json.loads((work / name / "summary.json").read_text())["system_cost"]
        for name in ("before", "after")
    )
    assert after > before + 1
    assert "The market converged" in result["text/html"]
    assert f"{before:.2f}" in result["text/html"]
    assert {"application/vnd.vegalite.v5+json", "image/svg+xml"} <= figure.keys()
    assert f"{after - before:.2f}" in comparison["text/html"]
    assert (work / "flexibility.pdf").read_bytes().startswith(b"%PDF")
