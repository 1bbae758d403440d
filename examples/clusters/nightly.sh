#!/bin/sh
# Run a study into a store named after the day:  nightly.sh STUDY.toml FOLDER [OPTION...]
# It solves only what differs from the last finished night, compares the two, and writes a report.
# Started again on the same day, it finishes what is missing. A grid in place of a study is solved.
set -u
input=$1
night=$2/$(date +%F)
latest=$2/latest.txt
mkdir -p "$2" || exit 1
previous=$(cat "$latest" 2>/dev/null)
previous=${previous:+$2/$previous}
shift 2
if [ -d "$previous" ] && [ "$previous" != "$night.zarr" ]; then
    set -- --previous "$previous" "$@"
else
    previous=
fi

case $input in *.toml) command=study ;; *) command=solve ;; esac
feederflow $command "$input" "$night.zarr" --resume "$@"
status=$?
# 3 means finished, although some subsystems failed. The summary lists them.
if [ $status = 0 ] || [ $status = 3 ]; then
    feederflow summary "$night.zarr" --json >"$night.json" || exit
    feederflow report "$night.zarr" "$night.html" --quiet || exit
    basename "$night.zarr" >"$latest"
    if [ -n "$previous" ]; then
        feederflow compare "$previous" "$night.zarr" --out "$night-problems.csv" >"$night.txt" || exit
    fi
fi
exit $status
