#!/usr/bin/env bash
# Fits with several seeds, and prints each one's verdict from its JSON.
set -euo pipefail
study=${STUDY:-dakar}

for seed in ${SEEDS:-1 2 3}; do
    hivcal fit "$study" --seed "$seed" --years 2020 --out "runs/seed-$seed" --json |
        python3 -c 'import json, sys; run = json.load(sys.stdin); print(run["seed"], run["verdict"])'
done
