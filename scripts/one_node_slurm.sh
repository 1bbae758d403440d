#!/usr/bin/env bash
# Run a private one-node Slurm on the loopback interface until this script is ended. Needs root.
#
#     scripts/one_node_slurm.sh FOLDER &
#     export SLURM_CONF=FOLDER/slurm.conf
#
# All that it writes is in FOLDER, so a Slurm that the machine already has is left alone.
set -euo pipefail
mkdir -p "${1:?Give a folder for Slurm to work in}"
folder=$(cd "$1" && pwd)
mkdir -p "$folder/state" "$folder/spool"
read -r controller_port node_port < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')

export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=feederflow
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=node Default=YES MaxTime=INFINITE State=UP
CONF

daemons=()
stop() {
    scancel --user=root 2>/dev/null || true
    for _ in {1..50}; do
        [ -z "$(squeue --noheader 2>/dev/null)" ] && break
        sleep 0.2
    done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
}
trap stop EXIT

rm -f "$folder/munge.key"
mungekey --create --keyfile "$folder/munge.key"
munged --foreground --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed" 2>"$folder/munged.log" &
daemons+=($!)
for _ in {1..100}; do
    [ -S "$folder/munge.socket" ] && break
    sleep 0.1
done
slurmctld -D 2>"$folder/slurmctld.log" &
daemons+=($!)
slurmd -D -N node 2>"$folder/slurmd.log" &
daemons+=($!)

for _ in {1..150}; do
    if [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; then
        echo "Slurm is ready: export SLURM_CONF=$SLURM_CONF"
        wait -n
        break
    fi
    sleep 0.2
done
echo "Slurm stopped or did not start. Its logs are in $folder." >&2
exit 1
