"""Small synthetic files, one in each format of models."""

import base64
import struct
import zlib

import numpy as np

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
TOMODD = "0.1 2 2 2\n100.0 101.0\n30.0 32.0\n-1.0 9.0\n" + "5.0 5.5\n" * 2 + "6.0 6.5\n" * 2 + "1.75 1.75\n" * 4
HYPOINVERSE = "SYN a synthetic crust\n 4.50 0.00\n 5.90 4.25\n 7.9021.50\n"
GROWCLUST = "-2.0 4.0 0.0\n3.0 5.0 0.0\n3.0 6.0 0.0\n20.0 6.0 0.0\n"
WHOLE_EARTH = "radius,vp,vs,rho\n6371,6,3.5,2.7\n3480,13,7,5.5\n3480,8,0,10\n0,11,0,13\n"
# Degree 1, with only the three deepest splines
SPH = f" 1 11  24 {'0' * 21}111\n" + "  0.1000E-01\n  0.2000E-01 -0.3000E-01  0.4000E-01\n" * 3
AB = "2\n2000\n1\n1.0 0\n2.0 0\n-3.0 4.0\n100\n0\n0.5 0\n"


def fmtomo_grid(values, steps, firsts):
    """Radius in km, and angles in degrees, which are written in radians. The header is of the last axes."""
    steps, firsts = (np.append(each[:-2], np.radians(each[-2:])) for each in (steps, firsts))
    header = (" ".join(map(str, each)) for each in (values.shape[-len(steps) :], steps.tolist(), firsts.tolist()))
    return "\n".join([*header, *map(str, values.ravel().tolist())]) + "\n"


VGRIDS = "2 1\n" + "".join(fmtomo_grid(np.full((4, 4, 4), vp), (50, 1, 1), (6272, 9, 19)) for vp in (6.0, 8.0))
INTERFACES = "3\n" + fmtomo_grid(np.repeat([6372.0, 6341, 6322], 16).reshape(3, 4, 4), (1, 1), (9, 19))
# Soil from 0 to 1 km as a quadrilateral, over rock down to 3 km as two triangles
GMSH = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 2 "surface"
2 1 "soil"
2 2 "rock"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 4 0 0
3 4 0 1
4 0 0 1
5 4 0 3
6 0 0 3
$EndNodes
$Elements
4
1 1 2 2 1 1 2
2 3 2 1 1 1 2 3 4
3 2 2 2 2 4 3 5
4 2 2 2 2 4 5 6
$EndElements
"""
VTR_AXES = ([0.0, 2, 4], [7.0], [0.0, 1, 4, 6])


def vtr(form, compressed=False, in_cells=False):
    """vp is 3 + x/10 + z/5 at the nodes; or 2, 4 and 5 in the three layers of cells."""
    x, _, z = map(np.array, VTR_AXES)
    vp = np.repeat([2.0, 4, 5], 2) if in_cells else (3 + x / 10 + z[:, None] / 5).ravel()
    elements, appended = [], b""
    for values in (vp, *VTR_AXES):
        data = np.array(values, "<f8").tobytes()
        packed = zlib.compress(data)
        header = (
            struct.pack("<4I", 1, len(data), len(data), len(packed)) if compressed else struct.pack("<I", len(data))
        )
        data = packed if compressed else data
        encoded = header + data if form == "raw" else base64.b64encode(header) + base64.b64encode(data)
        where = f'format="appended" offset="{len(appended)}"' if form in ("raw", "appended") else f'format="{form}"'
        inline = {"ascii": " ".join(map(str, np.array(values).tolist())), "binary": encoded.decode("latin1")}
        elements.append(f'<DataArray type="Float64" Name="vp" {where}>{inline.get(form, "")}</DataArray>\n')
        appended += encoded * (form not in inline)
    tag, compressor = "CellData" if in_cells else "PointData", ' compressor="vtkZLibDataCompressor"' * compressed
    markup = (
        f'<VTKFile type="RectilinearGrid" byte_order="LittleEndian"{compressor}>\n<RectilinearGrid>\n'
        f'<Piece Extent="0 2 0 0 0 3">\n<{tag}>{elements[0]}</{tag}>\n'
        f"<Coordinates>{''.join(elements[1:])}</Coordinates></Piece></RectilinearGrid>\n"
    )
    opening = f'<AppendedData encoding="{"raw" if form == "raw" else "base64"}">\n _'.encode()
    return markup.encode() + (opening + appended + b"\n</AppendedData>") * bool(appended) + b"</VTKFile>\n"


def segy(traces, lines=None, order=">"):
    """IEEE floats, with each trace's inline and crossline where revision 1 has them."""
    content = bytearray(b"C" + b" " * 3199 + bytes(400))
    struct.pack_into(f"{order}5h", content, 3216, 1000, 1000, traces.shape[1], traces.shape[1], 5)
    for trace, numbers in zip(traces, lines or [(0, 0)] * len(traces), strict=True):
        content += bytes(188) + struct.pack(f"{order}2i", *numbers) + bytes(44) + trace.astype(f"{order}f4").tobytes()
    return bytes(content)
