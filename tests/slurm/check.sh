#!/usr/bin/env bash
# Runs both Slurm paths on a one-node Slurm of its own, and compares their arrays with a local run's.
# It needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. `make slurm` calls it.
set -euo pipefail

if [ "${1:-}" != inside ]; then
  # In its own namespaces the cluster has loopback alone, and its processes end with the script.
  exec unshare --net --uts --pid --kill-child --mount-proc bash "$0" inside
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the C library tells Slurm that there is no IPv4
hostname localhost
root=$(cd "$(dirname "$0")/../.." && pwd)
export PATH="$root/.venv/bin:$PATH"
folder=$(mktemp -d)
cd "$folder"
trap 'echo "The logs are in $folder"' ERR

mount --bind "$folder" /etc/slurm  # seen in this namespace alone
mkdir state spool
cat >slurm.conf <<END
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
JobCompType=jobcomp/filetxt
JobCompLoc=$folder/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=6000
PartitionName=main Nodes=localhost Default=YES State=UP
END
echo "CgroupPlugin=cgroup/v1" >cgroup.conf
mungekey --create --keyfile munge.key
munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" --pid-file "$folder/munged.pid" \
  --log-file "$folder/munged.log" --seed-file "$folder/munged.seed"
slurmctld
slurmd
timeout 60 srun true

configure() {
  cat >"$1.yaml" <<END
output: $1
models: {ak135: {source: ak135}}
catalogues: {synthetic: {synthetic: {model: ak135, events: 100, stations: 100}}}
residuals: {set: {catalogue: synthetic, model: ak135}}
report: false
cluster: $2
END
}
configure local "{kind: local}"
# These chunks are so small that tracing outlasts the wall time of the first workers.
configure workers "{kind: slurm, workers: 2, interface: lo, chunk_size: 5, walltime: '1', timeout_s: 120}"
configure rules "{kind: local, workers: 2, chunk_size: 5000}"
raypipe run local.yaml >/dev/null
raypipe run workers.yaml >/dev/null
jobs=$(squeue --noheader --states all --name raypipe | wc -l)
echo "The two workers took $jobs jobs."
[ "$jobs" -gt 2 ]
# This cluster keeps no accounts, so Snakemake must ask squeue, not sacct, how its jobs are.
cp -r "$root/workflow/profiles/slurm" profile
printf 'slurm-status-command: squeue\nslurm-init-seconds-before-status-checks: 3\n' >>profile/config.yaml
timeout 900 raypipe run rules.yaml --profile profile >/dev/null

python - <<'END'
import xarray as xr

for name in ("workers", "rules"):
    xr.testing.assert_equal(*(xr.open_zarr(f"{each}/residuals/set.zarr").load() for each in ("local", name)))
END
squeue --states all --format '%.3i %.10T %.2C cores %.6m  %k' 
[ -z "$(squeue --noheader --states PENDING,RUNNING)" ]
echo "Both Slurm paths gave the local run's arrays."
rm -r "$folder"
