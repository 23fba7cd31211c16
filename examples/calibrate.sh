#!/usr/bin/env bash
# From a study to a report. Run it again after an interruption, and it resumes.
set -euo pipefail
study=${STUDY:-dakar}

hivcal check "$study"
hivcal fit "$study" --out runs/main
hivcal scenario runs/main
hivcal report runs/main
