usage:
  mandatory-flags:
    desc: Install raypipe in the environment that runs Snakemake, for the rules import it.
    flags: --configfile config/config.yaml
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: false
