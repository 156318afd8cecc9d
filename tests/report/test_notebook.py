import json
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[2] / "examples"


def outputs_of(name, folder):
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [one["data"] for cell in notebook.cells for one in cell.get("outputs", ())]


@pytest.mark.extended
def test_the_example_goes_from_a_case_to_a_comparison(tmp_path):
    result, figure, _, comparison, *_ = outputs_of("compare.ipynb", tmp_path)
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


@pytest.mark.slow
def test_the_other_goes_from_an_algorithm_to_a_figure(tmp_path):
    result, totals, figure = outputs_of("algorithm.ipynb", tmp_path)
    (work,) = (tmp_path / "results").iterdir()
    default, plain = (
        json.loads((work / name / "summary.json").read_text()) for name in ("default", "plain")
    )
    assert plain["options"]["algorithm"].endswith(":PlainAdmm")
    assert plain["system_cost"] == pytest.approx(default["system_cost"], rel=0.02)
    assert "The market converged" in result["text/html"] and "plain" in totals["text/html"]
    assert all(f">{name}<" in figure["image/svg+xml"] for name in ("default", "plain"))
    assert (work / "residuals.pdf").read_bytes().startswith(b"%PDF")
