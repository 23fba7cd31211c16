#!/usr/bin/env bash
# Draws one hypercube, fits it in two ways, and replays one fit's sets at a finer step.
set -euo pipefail
study=${STUDY:-yaounde}

hivcal sample "$study" -n "${DRAWS:-20e6}" --out runs/sir
hivcal fit runs/sir --method rank --out runs/rank
hivcal fit runs/sir --method sir
hivcal simulate "$study" --params runs/rank/posterior.parquet --step 1/64 --out runs/fine
