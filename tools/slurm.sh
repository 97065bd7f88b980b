#!/usr/bin/env bash
# A private one-node Slurm on loopback, for trying the scripts in jobs/. Needs root, slurm-wlm and munge.
#
#   eval "$(tools/slurm.sh start FOLDER)"    # sets SLURM_CONF
#   tools/slurm.sh stop FOLDER
set -euo pipefail
PATH=$PATH:/usr/sbin
[ $# = 2 ] || { echo "usage: $0 start|stop FOLDER" >&2; exit 2; }
folder=$(realpath -m "$2")
export SLURM_CONF=$folder/slurm.conf

free_ports() {
    python3 -c 'import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))'
}

start() {
    [ "$(id -u)" = 0 ] || { echo "error: slurmd needs root" >&2; exit 2; }
    [ ! -e "$folder/slurmctld.pid" ] || { echo "error: a Slurm is running in $folder; stop it first" >&2; exit 2; }
    mkdir -p "$folder/state" "$folder/spool"
    (umask 077 && head -c 1024 /dev/urandom >"$folder/munge.key")
    read -r controller_port node_port < <(free_ports)
    host=$(hostname -s)
    cat >"$SLURM_CONF" <<EOF
ClusterName=private
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its old credential to expire.
AuthInfo=socket=$folder/munge.socket,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,bf_interval=1
MailProg=/bin/true
ReturnToService=2
# Claim more CPUs than a small machine has, so that four ranks can be allocated.
SlurmdParameters=config_overrides
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=private Nodes=$host Default=YES MaxTime=INFINITE State=UP
EOF
    trap 'tail "$folder"/*.log >&2; stop' EXIT
    {
        munged --force --socket="$folder/munge.socket" --key-file="$folder/munge.key" --seed-file="$folder/munge.seed" \
            --pid-file="$folder/munged.pid" --log-file="$folder/munged.log"
        slurmctld -c
        slurmd -c
    } </dev/null >"$folder/start.log" 2>&1
    for _ in $(seq 100); do
        if [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; then
            trap - EXIT
            printf 'export SLURM_CONF=%q\n' "$SLURM_CONF"
            return
        fi
        sleep 0.3
    done
    echo "error: Slurm did not come up; its logs follow" >&2
    exit 1
}

stop() {
    if [ -e "$folder/slurmctld.pid" ]; then
        timeout 10 scancel --partition=private || true
        for _ in $(seq 50); do [ -z "$(timeout 5 squeue --noheader)" ] && break; sleep 0.2; done
    fi
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$folder/$daemon.pid" 2>/dev/null) || continue
        # A stale file may name a number that another process has by now.
        if [ "$(cat "/proc/$pid/comm" 2>/dev/null)" = "$daemon" ]; then
            kill "$pid"
            for _ in $(seq 50); do grep -qs '^State:\s*[^Z[:space:]]' "/proc/$pid/status" || break; sleep 0.1; done
        fi
        rm -f "$folder/$daemon.pid"
    done
}

case $1 in
start | stop) "$1" ;;
*) echo "usage: $0 start|stop FOLDER" >&2; exit 2 ;;
esac
