"""What honest hubs are paid when their loads stray from the schedule.

python benchmarks/meter_noise.py [CASE]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import flexmarket
from flexmarket.settlement.settle import settle
from protocol.files import write_table

NOISES, DRAWS = (0.01, 0.05), 5
"""The standard deviation of each reading, as a share of the hub's position."""


def main(case: str = "congested") -> None:
    with tempfile.TemporaryDirectory() as scratch:
        result = flexmarket.run(case, Path(scratch, "result"), in_process=True)
        own, meters = result.table("operator/exchanges"), Path(scratch, "meters.csv")
        for noise in NOISES:
            shares: dict[str, list[float]] = {"uftp": [], "gb": []}
            for seed in range(DRAWS):
                factors = np.random.default_rng(seed).normal(1, noise, (2, len(own["step"])))
                read = (factors * [own["p_kw"], own["gas_m3h"]]).tolist()
                rows = zip(own["step"].tolist(), own["hub"].tolist(), *read, strict=True)
                write_table(meters, ["step", "hub", "p_kw", "gas_m3h"], rows)
                for rule, found in shares.items():
                    summary = settle(result, meters, rule=rule).summary
                    found.append(summary["paid"] / summary["promised"])
            paid = ", ".join(f"{rule} {np.mean(found):.0%}" for rule, found in shares.items())
            print(f"Noise of {noise:.0%}: paid {paid} of what was promised")


if __name__ == "__main__":
    main(*sys.argv[1:])
