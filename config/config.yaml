# Paths are relative to this file. raypipe's manual lists every key, under "Configuration".
output: ../results

models:
  ak135: {source: ak135}
  jb: {source: jb}

catalogues:
  # The ISC's bulletin of an earthquake in the Caucasus on 1967-01-30, as ObsPy ships it.
  caucasus_1967:
    picks: "obspy:io/iaspei/tests/data/19670130012028.isf"
  synthetic:
    synthetic: {model: ak135, events: 200, stations: 150, noise_s: 0.5, seed: 1}

residuals:
  caucasus_jb: {catalogue: caucasus_1967, model: jb}
  synthetic_ak135: {catalogue: synthetic, model: ak135}

cluster: {kind: local}
