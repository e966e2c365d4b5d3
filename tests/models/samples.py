"""Small synthetic files, one in each text format of models."""

AXISEM = """\
# synthetic
ANELASTIC T
ANISOTROPIC F
UNITS m
COLUMNS radius rho vp vs qka qmu
2000000. 2600 6000 3000 50000 300
1000000. 3000 8000 4000 50000 300
0. 3000 8000 4000 50000 300
"""
MINEOS = """\
synthetic
   0    -1.0  1
   3   0   0
      0.  3000.00  8000.00  4000.009999999.0    300.0     0.00     0.00  0.00000
1000000.  3000.00  8000.00  4000.009999999.0    300.0     0.00     0.00  0.00000
2000000.  2600.00  6000.00  3000.009999999.0    300.0     0.00     0.00  0.00000
"""
VELEST = "a title\n 2   vel,depth,vdamp\n 5.00  -1.0  1.0\n 6.00  10.0  1.0\n 2\n 3.00  -1.0  1.0\n 3.50  4.0  1.0\n"
NONLINLOC = "CONTROL 1 1\n# layers\nLAYER 0.0 5.0 0.1 3.0 0.05 2.7 0\nLAYER 10.0 6.5 0 3.7 0 2.9 0  # lower\n"
SIMULPS = (
    " 1.0 2 2 2\n-10.0 10.0\n-20.0 20.0\n-1.0 9.0\n  0  0  0\n" + "5.0 5.5\n" * 2 + "6.0 6.5\n" * 2 + "1.75 1.75\n" * 4
)
NODES = "lon,lat,depth,vp\n" + "".join(f"{x},{y},{z},{5 + z / 10}\n" for x in (7, 8) for y in (45, 46) for z in (0, 10))
GEOCSV = """\
# dataset: GeoCSV2.0
# delimiter: |
# z_column: depth
# z_units: m
# z_long_name: depth below sea level
# vs_column: vs
# vs_units: m.s-1
# vs_missing_value: 77.0
latitude|longitude|depth|vs
""" + "".join(
    f"{y}|{x}|{z}|{77.0 if x + y + z == 52 else 3000 + z / 10}\n" for x in (7, 8) for y in (45, 46) for z in (0, 9000)
)
BLOCKS = """\
{"blocks": [
  {"vertices": [[0, 0], [60, 0], [60, 30], [0, 30]], "vp": 6.0, "vp_gradient": 0.01},
  {"vertices": [[0, 0], [40, 0], [20, 30], [0, 30]], "vp": 4.0}
]}
"""
VTK = """\
# vtk DataFile Version 4.2
synthetic
ASCII
DATASET UNSTRUCTURED_GRID
POINTS 4 double
0 0 0 10 0 0 10 0 5 0 0 5
CELLS 2 8
3 0 1 2
3 0 2 3
CELL_TYPES 2
5
5
POINT_DATA 4
SCALARS vp double 1
LOOKUP_TABLE default
4 4 5 5
"""
SCATTERED = "x,z,vp\n0,0,4.0\n10,0.5,4.1\n9.5,5,5.2\n0.5,5.5,5.0\n4,2,4.6\n"
HARMONICS = "depth,degree,order,vp\n0,0,0,8.0\n0,2,-1,0.1\n500,0,0,9.5\n500,1,1,0.05\n"
FOURIER = "x_order,z_order,vp_cos,vp_sin\n0,0,5.5,0\n1,2,0.2,-0.1\n0,1,-0.5,0\n"
