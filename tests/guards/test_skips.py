"""The rule of tests/conftest.py, on test files written for the purpose."""

import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CONFTEST = ROOT / "tests/conftest.py"
ALLOWED_SKIPS = runpy.run_path(str(CONFTEST))["ALLOWED_SKIPS"]
COMPLAINT = "Skipped in CI, and not in ALLOWED_SKIPS"

PASSES = "def test_it(): pass"
SKIPS = {
    "mark": {"test_it": f"@pytest.mark.skipif(True, reason='absent')\n{PASSES}"},
    "call": {"test_it": "def test_it(): pytest.skip('absent')"},
    "fixture": {"test_it": f"@pytest.fixture(autouse=True)\ndef it(): pytest.skip()\n{PASSES}"},
    "no parameters": {"test_it": "@pytest.mark.parametrize('n', [])\ndef test_it(n): pass"},
    "xfail": {"test_it": "@pytest.mark.xfail\ndef test_it(): assert False"},
    "module": {"test_it": f"pytest.importorskip('no_such_module')\n{PASSES}"},
    "folder": {"sub/conftest": "pytest.importorskip('no_such_module')", "sub/test_it": PASSES},
}


@pytest.fixture
def run(pytester, monkeypatch):
    """Run pytest on these files, beside the real conftest.py and one test that passes."""
    monkeypatch.setenv("CI", "true")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
        monkeypatch.delitem(sys.modules, name)  # or a real test file would run in place of these
    pytester.makeini("[pytest]\ntestpaths = tests\naddopts = --import-mode=importlib")
    pytester.makepyfile(**{"tests/conftest": CONFTEST.read_text(), "tests/test_other": PASSES})

    def run(files, *flags):
        for name, text in files.items():
            pytester.makepyfile(**{f"tests/{name}": f"import pytest\n{text}"})
        if "xdist" in flags:
            return pytester.runpytest_subprocess(*flags, timeout=120)
        return pytester.runpytest_inprocess(*flags)

    return run


@pytest.fixture(params=[(), ("-p", "xdist", "--numprocesses", "1")], ids=["alone", "xdist"])
def flags(request):
    return request.param


@pytest.mark.parametrize("kind", SKIPS)
@pytest.mark.slow
def test_a_skip_fails_in_ci(run, flags, kind):
    result = run(SKIPS[kind], *flags)
    assert result.ret in (pytest.ExitCode.TESTS_FAILED, pytest.ExitCode.INTERRUPTED)
    assert COMPLAINT in result.stdout.str()


def test_a_skip_is_a_skip_outside_ci(run, monkeypatch):
    monkeypatch.delenv("CI")
    result = run(SKIPS["call"])
    assert result.ret == 0
    result.assert_outcomes(passed=1, skipped=1)


def test_a_deselected_test_is_no_skip(run):
    result = run(SKIPS["call"], "--deselect", "tests/test_it.py")
    assert result.ret == 0
    result.assert_outcomes(passed=1, deselected=1)


def test_a_listed_test_may_skip_for_its_reason_and_no_other(run, flags):
    test, reason = next(iter(ALLOWED_SKIPS.items()))
    path, name = test.removeprefix("tests/").split(".py::")
    listed = run({path: f"def {name}(): pytest.skip('{reason}: details')"}, *flags)
    assert listed.ret == 0
    listed.assert_outcomes(passed=1, skipped=1)
    others = f"def {name}(): pytest.skip('absent')\ndef test_unlisted(): pytest.skip('{reason}')"
    run({path: others}, *flags).assert_outcomes(passed=1, failed=2)


@pytest.mark.parametrize(("test", "reason"), ALLOWED_SKIPS.items())
def test_the_list_names_tests_and_reasons_that_exist(test, reason):
    path, name = test.split("::")
    source = (ROOT / path).read_text()
    assert f"def {name}(" in source and reason in source
