#!/bin/bash
# DESI's whole flow, from reconstructed catalogues to lsstypes matrices. In the catalogues' folder:
#
#     MPIEXEC="mpiexec -n 32" path/to/launch/desi/run.sh
#
# After an interruption, the same command carries on. Without MPIEXEC it uses one core.
set -eu
read -ra launcher <<<"${MPIEXEC:-env}"

# Each cap: count the pairs, sample the covariance, and fit alpha and Q to the jackknives.
seed=0
for cap in NGC SGC; do
    sed "s/NGC/$cap/g" "$(dirname "$0")/job.toml" >$cap.toml
    "${launcher[@]}" mpicov run $cap.toml --seed $((++seed))
done

# Both caps as one survey. Its rows are LRG x LRG, LRG x ELG and ELG x ELG.
mpicov combine NGC.h5 SGC.h5 --output GCcomb.h5 --overwrite

# The two tracers as one catalogue, and the LRGs alone.
mpicov collapse GCcomb.h5 --output LRG+ELG.h5 --overwrite
mpicov cut GCcomb.h5 --pair lrg,lrg --output LRG.h5 --overwrite

for name in GCcomb LRG+ELG LRG; do
    mpicov export $name.h5 --format lsstypes --output covariance_$name.h5 --overwrite
done
