# A local network over flat layers. Paths are relative to this file.
output: ../results/local_network

models:
  crust: {source: crust.csv}
  # The same layers on a grid, for station tables.
  crust_grid:
    source: crust.csv
    projection: +proj=aeqd +lat_0=46 +lon_0=8 +ellps=WGS84
    grid:
      x: {start: -60, stop: 60, step: 2}
      y: {start: -60, stop: 60, step: 2}
      z: {start: -2, stop: 40, step: 1}

catalogues:
  # For your own picks, write: network: {picks: events.pha, stations: stations.csv}
  network:
    synthetic:
      model: crust
      events: 300
      stations: 25
      phases: [P, S]
      latitude: [45.6, 46.4]
      longitude: [7.4, 8.6]
      depth_km: [2, 20]
      noise_s: 0.05
  # The same events, located anew on station tables.
  moved:
    relocate: {catalogue: network, model: crust_grid, method: fsm, tolerance_s: 0.05}

residuals:
  network_crust: {catalogue: network, model: crust, rays: {corners: true}, amplitudes: true}
  # As for any 3-D model: each station is swept once, and the picks are looked up in its table.
  network_grid: {catalogue: network, model: crust_grid, method: fsm, tolerance_s: 0.05}

fields:
  station_tables: {model: crust_grid, method: fsm, phase: P, sources: stations.csv}
