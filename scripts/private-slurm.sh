#!/usr/bin/env bash
# Run a command with a throwaway Slurm of one node:  private-slurm.sh sbatch --wait JOB.sbatch
# The daemons live in namespaces of their own. No other process can reach their ports, and the
# kernel ends them when the command is over.
set -euo pipefail

if (($$ != 1)); then
    PATH=$PATH:/usr/sbin:/sbin
    if ((EUID != 0)) || ! hash unshare ip munged slurmctld slurmd; then
        echo "A private Slurm needs root, and on Debian the packages slurm-wlm, munge and" \
            "iproute2. On a cluster, use: make slurm CLUSTER=existing" >&2
        exit 2
    fi
    home=$(mktemp -d -t slurm.XXXXXX)
    trap 'rm -rf "$home"' EXIT
    unshare --fork --kill-child --pid --mount-proc --net --uts bash "$0" "$home" "$@"
    exit
fi

home=$1
shift
chmod a+rx "$home" # munged wants its socket to be reachable by all
hostname localhost
# Slurm asks for addresses with AI_ADDRCONFIG, for which 127.0.0.1 alone counts as having none.
ip -batch - <<<$'link set dev lo up\naddress add 127.1.0.1/32 dev lo'

(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
munged --foreground --force --socket "$home/munge.socket" --key-file "$home/munge.key" \
    --seed-file "$home/munge.seed" --pid-file "$home/munged.pid" &>"$home/munged.log" &

settings=(
    ClusterName=private SlurmctldHost=localhost SlurmUser=root
    "StateSaveLocation=$home/state" "SlurmdSpoolDir=$home/node"
    "SlurmctldPidFile=$home/slurmctld.pid" "SlurmdPidFile=$home/slurmd.pid"
    # A requeued job waits until its credential has expired, which by default takes two minutes.
    "AuthInfo=socket=$home/munge.socket,cred_expire=5"
    SchedulerParameters=sched_interval=1,batch_sched_delay=0
    # A container seldom lets us make control groups. Signals still reach every process of a step.
    ProctrackType=proctrack/linuxproc TaskPlugin=task/none
    # Jobs share the node by its processors, of which there are always enough for two ranks.
    SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides
    "NodeName=localhost CPUs=$(($(nproc --all) + 1)) RealMemory=1000000"
    "PartitionName=only Nodes=ALL Default=YES"
)
export SLURM_CONF=$home/slurm.conf
printf '%s\n' "${settings[@]}" >"$SLURM_CONF"
printf 'CgroupPlugin=cgroup/v1\n' >"$home/cgroup.conf" # that of version 2 needs systemd

within_a_minute() {
    local deadline=$((SECONDS + 60))
    until "$@"; do
        ((SECONDS < deadline)) || { tail "$home"/*.log >&2 && exit 1; }
        sleep 0.3
    done
}
node_is_idle() { [[ $(sinfo --noheader --states=idle --format=%N 2>&1) == localhost ]]; }

within_a_minute test -S "$home/munge.socket"
slurmctld -D &>"$home/slurmctld.log" &
slurmd -D &>"$home/slurmd.log" &
within_a_minute node_is_idle
"$@"
