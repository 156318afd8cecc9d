"""The arithmetic of benchmarks/projection.py, against values worked by hand."""

import json

from projection import hub_seconds, projected, with_hubs
from pytest import approx

from protocol.logs import log_path


def test_a_part_follows_the_power_law_of_its_two_points():
    assert projected((4, 16), (3, 24), 64) == approx((192, 1.5))


def test_hubs_share_the_cores_and_only_the_slower_side_of_a_joint_round_counts(tmp_path):
    (tmp_path / "logs").mkdir()
    for hub, seconds in {"a": (1, 2, 5), "b": (3, 2, 1)}.items():
        (tmp_path / "hubs" / hub).mkdir(parents=True)
        answers = enumerate(zip(("relax", "settle", "certify"), seconds, strict=True))
        lines = [{"event": "answered", "round": n, "phase": p, "s": s} for n, (p, s) in answers]
        text = "".join(f"{json.dumps(line)}\n" for line in [{"event": "x"}, *lines])
        log_path(tmp_path, hub).write_text(text)
    rounds = hub_seconds(tmp_path)
    parts = {"operator, building s": 100, "operator, in turn s": 200, "coordinator s": 400}
    parts["operator, beside hubs s"] = 7
    assert with_hubs(parts, rounds, cores=8)["total s"] == 700 + (3 + 2) + 7
    assert with_hubs(parts, rounds, cores=2, times=10)["total s"] == 700 + (20 + 20) + 30
