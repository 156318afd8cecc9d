#!/usr/bin/env bash
# Installs the project with the lowest versions that pyproject.toml allows, and tests it there.
# What those packages need in turn comes in its newest version, as it would for a user.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
bin="$scratch/venv/bin"
export PYTHONTZPATH=""  # time zones then come from the tzdata package, not from the system

"${PYTHON:-python3}" -m venv "$scratch/venv"
"$bin/python" scripts/floors.py | tee "$scratch/floors.txt"
"$bin/pip" install --quiet --only-binary :all: --requirement "$scratch/floors.txt" .

# The commands come first, while nothing is installed that only the tests need. So they also show
# that the wheel carries all that a run needs.
(
    cd "$scratch"
    "$bin/flexmarket" check small
    "$bin/flexmarket" init case --hubs 3 --step-minutes 60 >/dev/null
    "$bin/flexmarket" run case --out market | tail -n 6
    "$bin/flexmarket" central case --out central --gap 0.01 | tail -n 6
    "$bin/flexmarket" report market --figures figures --format pdf
)

"$bin/pip" install --quiet --constraint "$scratch/floors.txt" "$(grep '^pytest==' constraints.txt)"
# One or two files for each library's use. The logic is tested at the pinned versions.
"$bin/pytest" --quiet -p no:cacheprovider \
    tests/guards/test_help.py \
    tests/hub/test_evs.py \
    tests/import_series/test_prices.py \
    tests/import_series/test_real_forms.py \
    tests/input_files \
    tests/market/test_final_checks.py \
    tests/operator/test_limits.py \
    tests/operator/test_noise.py \
    tests/release/test_stored_files.py \
    tests/wire/test_refusals.py \
    tests/zones/test_masks.py
