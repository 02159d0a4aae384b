#!/bin/sh
# Install mpicov into a bare Debian 12, as root:  install.sh SOURCE PREFIX [MARCH]
#
# MARCH is the oldest x86 CPU that the Corrfunc engine must run on. x86-64-v3 needs AVX2.
set -eu

usage="usage: install.sh SOURCE PREFIX [MARCH]"
source=${1:?$usage}
prefix=${2:?$usage}
march=${3:-x86-64-v3}

export DEBIAN_FRONTEND=noninteractive PIP_NO_CACHE_DIR=1
build_tools="gcc make libgsl-dev python3-dev"
apt-get update
# shellcheck disable=SC2086
apt-get install -y --no-install-recommends \
    ca-certificates python3 python3-venv libgsl27 libgomp1 $build_tools

python3 -m venv "$prefix"
export PATH="$prefix/bin:$PATH"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R "$source/pyproject.toml" "$source/README.md" "$source/mpicov" "$work"
pip install "$work" wheel

# Corrfunc hard-codes -march=native, which would tie the image to the CPU that builds it.
pip download --no-deps --no-binary Corrfunc --dest "$work" Corrfunc==2.5.3
mkdir "$work/corrfunc"
tar -xf "$work"/[Cc]orrfunc-*.tar.gz --strip-components=1 -C "$work/corrfunc"
sed -i "s/-march=native/-march=$march/" "$work/corrfunc/common.mk"
pip install "$work/corrfunc"

# mpi4py prefers an MPI in its own environment to any other. This one stays outside, so that
# the host's can take its place; see environment.sh.
pip install --no-deps --prefix "$prefix/mpich" mpich

# shellcheck disable=SC2086
apt-get purge -y --autoremove $build_tools
rm -rf /var/lib/apt/lists/*

cat >"$prefix/environment.sh" <<END
# MPICOV_HOST_MPI is the path of the host's MPI library. Without it, the bundled MPICH is used.
export MPI4PY_LIBMPI="\${MPICOV_HOST_MPI:-$prefix/mpich/lib/libmpi.so.12}"
export LD_LIBRARY_PATH="\${MPI4PY_LIBMPI%/*}\${LD_LIBRARY_PATH:+:\$LD_LIBRARY_PATH}"
export PATH="$prefix/bin:$prefix/mpich/bin:\$PATH"
# The host's Python packages must not leak in.
unset PYTHONPATH PYTHONHOME
END
