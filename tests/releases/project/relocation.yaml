# What a release that can relocate runs besides, for the kinds of store that the first release did not have.
output: results
report: false

models:
  layers: {source: layers.csv}
  box:
    source: layers.csv
    projection: +proj=aeqd +lat_0=46 +lon_0=8 +ellps=WGS84
    grid: {x: [-30, -15, 0, 15, 30], y: [-30, -15, 0, 15, 30], z: [0, 5, 10, 15]}

catalogues:
  network:
    synthetic: {model: layers, events: 4, stations: 6, phases: [P, S], noise_s: 0.02, latitude: [45.9, 46.1], longitude: [7.9, 8.1], depth_km: [3, 9]}
  moved:
    relocate: {catalogue: network, model: layers, station_terms: true}

residuals:
  tabled: {catalogue: moved, model: box, method: fsm, station_terms: true, relative: true}
