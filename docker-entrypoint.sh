#!/bin/sh
# numba only reads a cache that it can write to, so the image's kernels are copied to scratch space:
# /tmp, or the data volume where the rest of the file system is read-only.
set -eu
parent=/tmp
[ -w "$parent" ] || parent=$TAILGAUGE_DATA_DIR
scratch="$parent/tailgauge-scratch-$(uname -n)"
rm -rf "$scratch"
mkdir -p "$scratch"
cp -R /opt/tailgauge/kernels "$scratch/kernels"
export TMPDIR="$scratch" NUMBA_CACHE_DIR="$scratch/kernels" MPLCONFIGDIR="$scratch/matplotlib"
exec "$@"
