#!/bin/bash
# Run a command under MPICH on two test hosts, which share nothing but the file system:
#
#     two_hosts.sh RANKS_A_HOST COMMAND...
#
# Each host has its own name, network, IPC and /dev/shm, which is also its temporary folder.
# Their link exists only in new namespaces. Needs root.
set -eu
if [ "$1" = --on ]; then # hydra calls this in place of ssh
    shift
    while [[ $1 == -* ]]; do shift; done
    host=host${1##*.} && shift
    exec ip netns exec "$host" unshare --uts --ipc --mount \
        sh -c "hostname $host; mount -t tmpfs tmpfs /dev/shm; exec $*"
elif [ "$1" != --inside ]; then
    exec unshare --net --mount "$(realpath "$0")" --inside "$@"
fi
ranks=$2 && shift 2
mount -t tmpfs tmpfs /run
ip link set lo up
ip link add hub type bridge
ip addr add 10.77.0.254/24 dev hub
ip link set hub up
for n in 1 2; do
    ip netns add "host$n"
    ip link add "port$n" type veth peer name eth0 netns "host$n"
    ip link set "port$n" master hub up
    ip -n "host$n" addr add "10.77.0.$n/24" dev eth0
    ip -n "host$n" link set eth0 up
    ip -n "host$n" link set lo up
done
printf '#!/bin/sh\nexec "%s" --on "$@"\n' "$0" >/run/ssh
chmod +x /run/ssh
TMPDIR=/dev/shm UCX_TLS=self,sm,tcp exec mpiexec.hydra -launcher ssh -launcher-exec /run/ssh \
    -localhost 10.77.0.254 -hosts 10.77.0.1,10.77.0.2 -ppn "$ranks" -n $((2 * ranks)) "$@"
