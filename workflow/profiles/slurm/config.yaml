# Each rule is a Slurm job that asks for the rule's own threads and memory.
# To name an account or a partition, copy this folder, add slurm_account or slurm_partition to
# default-resources, and give the copy to --profile.
executor: slurm
jobs: 50
latency-wait: 60
retries: 1
default-resources:
  runtime: 240
