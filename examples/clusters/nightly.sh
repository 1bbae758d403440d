#!/bin/sh
# Solve tonight's grid into a store named after the day:  nightly.sh SOURCE FOLDER [OPTION...]
# Started again on the same day, it finishes what is missing.
set -u
source=$1
results=$2/$(date +%F).zarr
mkdir -p "$2" && shift 2 || exit 1

feederflow solve "$source" "$results" --resume "$@"
status=$?
# 3 means finished, although some subsystems failed. The summary lists them.
if [ $status = 0 ] || [ $status = 3 ]; then
    feederflow summary "$results" --json >"${results%.zarr}.json" || exit
fi
exit $status
