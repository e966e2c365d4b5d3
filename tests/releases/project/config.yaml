# A tiny synthetic project with a store of every kind.
output: results
report: false

models:
  planet: {source: planet.nd, tolerance_s: 1}
  layers: {source: layers.csv}
  box:
    source: layers.csv
    projection: +proj=aeqd +lat_0=46 +lon_0=8 +ellps=WGS84
    grid: {x: [-30, -15, 0, 15, 30], y: [-30, -15, 0, 15, 30], z: [0, 5, 10, 15]}
  region:
    source: planet.nd
    reference: planet.nd
    grid: {depth: [0, 20, 40], latitude: [45, 46, 47], longitude: [7, 8, 9]}

catalogues:
  picked: {picks: picks.csv, stations: stations.csv}
  drawn:
    synthetic: {model: layers, events: 2, stations: 2, phases: [P], latitude: [45.9, 46.1], longitude: [7.9, 8.1], depth_km: [2, 9]}

residuals:
  planet: {catalogue: picked, model: planet, rays: true}
  layers: {catalogue: picked, model: layers, amplitudes: true}
  box: {catalogue: picked, model: box, method: fmm}
  fronts: {catalogue: picked, model: box, method: wavefront, front_rays: 24}

fields:
  box: {model: box, sources: stations.csv}

tomography:
  cells: {residuals: planet, depth_km: [0, 5, 20], latitude: [45, 46, 47], longitude: [7, 8, 9]}
