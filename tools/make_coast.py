"""`python tools/make_coast.py land-10m.json` writes the coastlines that maps are drawn with.

The file is Natural Earth's land at 1:10,000,000 (version 4.1.0, public domain), as TopoJSON from the npm package
world-atlas 2.0.2.
"""

import json
import sys
from pathlib import Path

import numpy as np

from raypipe.report.coast import FILE, PER_DEGREE

topology = json.loads(Path(sys.argv[1]).read_text())
scale, translate = topology["transform"]["scale"], topology["transform"]["translate"]
arcs = [np.cumsum(arc, axis=0) * scale + translate for arc in topology["arcs"]]
rings, is_water = [], []
for geometry in topology["objects"]["land"]["geometries"]:
    for polygon in geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]]:
        for place, numbers in enumerate(polygon):
            ring = np.concatenate([arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers])
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            rings.append(np.round(ring * PER_DEGREE).astype(np.int32))
            is_water.append(place > 0)
steps = np.diff(np.concatenate(rings), axis=0, prepend=0).T.astype(np.int32, order="C")
np.savez_compressed(FILE, steps=steps, counts=[len(ring) for ring in rings], is_water=is_water)
