"""Sample files of the formats with meshes, written from their specifications with NumPy, h5py and netCDF4.

Most hold a row of boxes of section 1 by 1 between the values `edges` of x, with data of the shape (times, places).
"""

import re
import shutil
import tarfile
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
from formats.samples import foam_file, write_foam_case, write_foam_field
from support import TIMES, waves


def solver_output(folder):
    """Unpack what real solvers wrote, each on several ranks.

    FEniCSx 0.5.2 wrote new.xdmf, and FEniCS 2019.2 old_shared.xdmf, old_check.xdmf and old.pvd. On a rectangle of 2 by
    1, at the times 0 to 0.3, they hold s = x + 10 y + t: p at the vertices, c on the cells, and (s, -s) as u and v.
    OpenFOAM v1912's icoFoam wrote a skewed cavity of 60 cells in three collated forms. Its reconstructPar made the case
    "reconstructed", which also has the cell volumes V.
    """
    with tarfile.open(Path(__file__).with_name("solver_output.tar.xz")) as archive:
        archive.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    return folder


def box_row(edges):
    """Return the points, four for each edge, and the boxes' corners in VTK's order."""
    points = np.array([[x, y, z] for x in edges for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
    return points, 4 * np.arange(len(edges) - 1)[:, None] + np.arange(8)


def collate(case, groups=None, style="first block"):
    """Join a decomposed OpenFOAM case's files. `style` tells where the header of the blocks goes."""
    count = len(list(case.glob("processor[0-9]*")))
    names = [path.relative_to(case / "processor0") for path in (case / "processor0").rglob("*") if path.is_file()]
    for group in groups or [range(count)]:
        folder = case / (f"processors{count}" + (f"_{group[0]}-{group[-1]}" if groups else ""))
        for name in names:
            parts = [(case / f"processor{i}" / name).read_bytes().partition(b"\n}\n") for i in group]
            header = b"".join(parts[0][:2])
            content = b'FoamFile\n{\nformat binary;\narch "LSB;label=32;scalar=64";\nclass decomposedBlockData;\n'
            if style == "outer":
                content += b"".join(b"data." + line for line in re.findall(rb"(?:format|class) .*\n", header))
            content += b"}\n" + (header.replace(b"FoamFile", b"FoamBlock") if style == "entries" else b"")
            for i, (_, _, body) in enumerate(parts):
                block = header + body if style == "first block" and not i else body
                form = (
                    b"\nprocessor%d List<char>\n%d\n(%b);\n"
                    if style == "entries"
                    else b"\n// Processor%d\n\n%d\n(%b)\n"
                )
                content += form % (i, len(block), block)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
    for i in range(count):
        shutil.rmtree(case / f"processor{i}")


def xdmf(body):
    start = '<?xml version="1.0" ?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n<Xdmf Version="3.0">\n<Domain>\n'
    return f"{start}{body}\n</Domain>\n</Xdmf>\n"


def item(array, source=None, form="HDF", more=""):
    """A DataItem that names its source, or else holds the array as text."""
    text = source or " ".join(map(repr, np.ravel(array).tolist()))
    shape = " ".join(map(str, np.shape(array)))
    return f'<DataItem Dimensions="{shape}" Format="{form if source else "XML"}" {more}>{text}</DataItem>'


def write_xdmf(path, data, times, points, cells, kind="Hexahedron", center="Node", name="u", **options):
    """A series in the layout of FEniCSx."""
    heavy, steps = path.with_suffix(".h5"), []
    with h5py.File(heavy, "w") as file:
        file["Mesh/mesh/geometry"], file["Mesh/mesh/topology"] = points, cells
        for i, (time, step) in enumerate(zip(times, data, strict=True)):
            stored = file.create_dataset(f"Function/{name}/{i}", data=step.reshape(len(step), -1), **options)
            meaning = {1: "Scalar", 6: "Tensor6"}.get(stored.shape[1], "Vector")
            steps.append(
                '<Grid GridType="Uniform"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@GridType=\'Uniform\'][1]/'
                f'*[self::Topology or self::Geometry])" />\n<Time Value="{time}" />\n<Attribute Name="{name}" '
                f'AttributeType="{meaning}" Center="{center}">{item(stored, f"{heavy.name}:{stored.name}")}</Attribute>'
                "</Grid>\n"
            )
    mesh = (
        f'<Grid Name="mesh" GridType="Uniform">\n<Topology TopologyType="{kind}" NumberOfElements="{len(cells)}">'
        f'{item(cells, f"{heavy.name}:/Mesh/mesh/topology")}</Topology>\n<Geometry GeometryType="'
        f'{"XYZ"[: points.shape[1]]}">{item(points, f"{heavy.name}:/Mesh/mesh/geometry")}</Geometry></Grid>\n'
    )
    text = xdmf(f'{mesh}<Grid GridType="Collection" CollectionType="Temporal">\n{"".join(steps)}</Grid>')
    path.write_text(text, encoding="utf-8")
    return path


def write_xcompact(folder, data, times, steps=(0.5, 2, 3), y=None):
    """Snapshots (times, z, y, x) as Xcompact3d writes them: on a grid with these steps in x, y and z, or stretched."""
    nz, ny, nx = data.shape[1:]
    if y is None:
        kind, form, items = "3DCoRectMesh", "ORIGIN_DXDYDZ", [np.zeros(3), np.array(steps[::-1])]
    else:
        kind, form, items = "3DRectMesh", "VXVYVZ", [steps[0] * np.arange(nx), y, steps[2] * np.arange(nz)]
    folder.mkdir(exist_ok=True)
    for i, (time, step) in enumerate(zip(times, data, strict=True), 1):
        step.tofile(folder / f"ux-{i}.bin")
        stored = f'DataType="Float" Precision="{data.itemsize}" Endian="little" Seek="0"'
        (folder / f"snapshot-{i}.xdmf").write_text(
            xdmf(
                f' <Topology name="topo" TopologyType="{kind}"\n Dimensions="   {nz}   {ny}   {nx} ">\n </Topology>\n'
                f' <Geometry name="geo" Type="{form}">\n<!-- Origin -->{"".join(map(item, items))}</Geometry>\n'
                f' <Grid Name="{i}" GridType="Uniform">\n <Time Value="  {time:.16E} " />\n'
                ' <Topology Reference="/Xdmf/Domain/Topology[1]"/>\n <Geometry Reference="/Xdmf/Domain/Geometry[1]"/>\n'
                f' <Attribute Name="ux" Center="Node">{item(step, f"   ./ux-{i}.bin ", "Binary", stored)}</Attribute>\n'
                " </Grid>"
            )
        )
    return folder / "snapshot-*.xdmf"


def nek_points(edges, shape):
    """The points (elements, nodes, 3) of a row of elements with `shape` points along z, y and x."""
    z, y, x = np.meshgrid(*(np.linspace(0, 1, size) ** 2 for size in shape), indexing="ij")
    return np.array([np.stack([a + (b - a) * x, y, z], -1).reshape(-1, 3) for a, b in pairwise(edges)])


def write_nek(folder, fields, times, edges, shape=(3, 3, 3), dtype="<f8", files=1, shuffle=False):
    """`fields` maps U, P, T and S02 to arrays (times, elements, nodes[, components]). Only step 1 has the mesh."""
    rng, count, dimension = np.random.default_rng(0), len(edges) - 1, 2 + (shape[0] > 1)
    folder.mkdir(exist_ok=True)
    for i, time in enumerate(times):
        stored = ({} if i else {"X": nek_points(edges, shape)}) | {key: data[i] for key, data in fields.items()}
        for number, own in enumerate(np.array_split(rng.permutation(count) if shuffle else np.arange(count), files)):
            head = f"#std {dtype[-1]} {shape[2]:2} {shape[1]:2} {shape[0]:2} {len(own):10} {count:10} {time:20.13E} "
            head += f"{i:9} {number:6} {files:6} {''.join(stored):10} 0.0000000E+00 F"
            parts = [np.array([6.54321], f"{dtype[0]}f4"), (own + 1).astype(f"{dtype[0]}i4")]
            for key, values in stored.items():
                if key in "XU":
                    values = values[own, :, :dimension].transpose(0, 2, 1)
                else:
                    values = np.moveaxis(values[own], -1, 0) if key[0] == "S" else values[own]
                parts.append(values.astype(dtype))
            content = head.ljust(132).encode() + b"".join(part.tobytes() for part in parts)
            (folder / f"pipe{number}.f{i + 1:05}").write_bytes(content)
    (folder / "pipe.nek5000").write_text(
        f" filetemplate: pipe%01d.f%05d\n firsttimestep: 1\n numtimesteps: {len(times)}\n"
    )
    return folder / "pipe.nek5000"


def write_exodus(path, nodal, on_cells, times, points, blocks, numbers=None):
    """`nodal` maps names to arrays (times, nodes). `on_cells` is "heat" for each block, or None where it has none."""
    import netCDF4

    def names(key, dimension, words):
        file.createDimension(dimension, len(words))
        letters = np.array(words, "S33").view("S1").reshape(-1, 33)
        file.createVariable(key, "S1", (dimension, "len_name"))[:] = letters

    def put(key, kind, dims, values):
        file.createVariable(key, kind, dims)[:] = values

    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        version = np.float32(5.22)
        file.setncatts({"api_version": version, "version": version, "title": "boxes"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        sizes = {"len_string": 33, "len_name": 33, "time_step": None, "num_dim": 3, "num_nodes": len(points)}
        for name, size in (sizes | {"num_elem": sum(map(len, blocks)), "num_el_blk": len(blocks)}).items():
            file.createDimension(name, size)
        put("time_whole", "f8", ("time_step",), times)
        put("eb_status", "i4", ("num_el_blk",), 1)
        put("eb_prop1", "i4", ("num_el_blk",), 1 + np.arange(len(blocks)))
        file["eb_prop1"].setncattr("name", "ID")
        put("node_num_map", "i4", ("num_nodes",), 1 + (np.arange(len(points)) if numbers is None else numbers))
        for letter, values in zip("xyz", points.T, strict=True):
            put(f"coord{letter}", "f8", ("num_nodes",), values)
        names("name_nod_var", "num_nod_var", list(nodal))
        for i, values in enumerate(nodal.values(), 1):
            put(f"vals_nod_var{i}", "f8", ("time_step", "num_nodes"), values)
        names("name_elem_var", "num_elem_var", ["heat"])
        put("elem_var_tab", "i4", ("num_el_blk", "num_elem_var"), [[values is not None] for values in on_cells])
        for i, (cells, values) in enumerate(zip(blocks, on_cells, strict=True), 1):
            dims = [
                file.createDimension(f"{key}{i}", size).name
                for key, size in zip(("num_el_in_blk", "num_nod_per_el"), cells.shape, strict=True)
            ]
            put(f"connect{i}", "i4", dims, cells + 1)
            file[f"connect{i}"].elem_type = "HEX8"
            if values is not None:
                put(f"vals_elem_var1eb{i}", "f8", ("time_step", dims[0]), values)
    return path


def write_ensight(folder, nodal, on_cells, times, edges, cut, binary=True):
    """An EnSight Gold case: two parts that meet at the edge `cut`, and a wall. "heat" has every second time only."""

    def write(name, *entries):
        content = b""
        for entry in entries:
            if isinstance(entry, str):
                content += entry.encode().ljust(80, b"\0") if binary else f"{entry}\n".encode()
            elif binary:
                content += np.asarray(entry).astype("f4" if np.asarray(entry).dtype.kind == "f" else "i4").tobytes()
            else:
                form = "{:12.5e}" if np.asarray(entry).dtype.kind == "f" else "{:10d}"
                rows = np.reshape(entry, (len(np.atleast_1d(entry)), -1))
                content += "".join("".join(map(form.format, row)) + "\n" for row in rows).encode()
        (folder / name).write_bytes(content)

    points, cells = box_row(edges)
    parts = [(slice(0, 4 * cut + 4), "hexa8", cells[:cut]), (slice(4 * cut, None), "hexa8", cells[:-cut])]
    parts.append((slice(0, 4), "quad4", cells[:1, :4]))
    geometry = ["C Binary"] * binary + ["boxes", "in a row", "node id off", "element id off"]
    for i, (own, kind, corners) in enumerate(parts, 1):
        geometry += ["part", i, f"part {i}", "coordinates", len(points[own]), points[own].T.ravel()]
        geometry += [kind, len(corners), corners + 1]
    folder.mkdir(exist_ok=True)
    write("boxes.geo", *geometry)
    for step in range(len(times)):
        blocks = [["part", i, "coordinates", nodal[step, own].T.ravel()] for i, (own, _, _) in enumerate(parts, 1)]
        write(f"velocity.{step:04}", "velocity", *(entry for block in blocks for entry in block))
        if step % 2 == 0:
            write(
                f"heat.{step:04}",
                "heat",
                "part",
                1,
                "hexa8",
                on_cells[step, :cut],
                "part",
                2,
                "hexa8",
                on_cells[step, cut:],
            )
    sets = [
        f"time set: {number}\nnumber of steps: {len(times[::step])}\nfilename start number: 0\n"
        f"filename increment: {step}\ntime values:\n" + "\n".join(map(str, times[::step]))
        for number, step in ((1, 1), (2, 2))
    ]
    (folder / "boxes.case").write_text(
        "FORMAT\ntype: ensight gold\n\nGEOMETRY\nmodel: boxes.geo\n\nVARIABLE\n# a comment\n"
        "vector per node: 1 velocity velocity.****\nscalar per element: 2 heat heat.****\n\nTIME\n"
        + "\n".join(sets)
        + "\n"
    )
    return folder / "boxes.case"


def write_cgns(path, data, times, edges, cuts=(), units=(), data_class="Dimensional"):
    """Structured zones that meet at the edges `cuts`, with `data` (times, 2, 2, edges) at their vertices."""

    def node(parent, name, label, values=None):
        group = parent.create_group(name, track_order=True)
        values = np.frombuffer(values.encode(), "i1") if isinstance(values, str) else values
        kind = (
            "MT"
            if values is None
            else {"int8": "C1", "int32": "I4", "float32": "R4", "float64": "R8"}[values.dtype.name]
        )
        group.attrs.update(name=np.array(name, "S33"), label=np.array(label, "S33"), type=np.array(kind, "S3"))
        group.attrs["flags"] = np.array([1], "i4")
        if values is not None:
            group[" data"] = values
        return group

    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(name=np.array("HDF5 MotherNode", "S33"), label=np.array("Root Node of HDF5 File", "S33"))
        file.attrs["type"] = np.array("MT", "S3")
        file[" format"] = np.frombuffer(b"IEEE_LITTLE_32\0", "i1")
        file[" hdf5version"] = np.frombuffer(b"HDF5 Version 1.10.6".ljust(33, b"\0"), "i1")
        node(file, "CGNSLibraryVersion", "CGNSLibraryVersion_t", np.array([3.4], "f4"))
        base = node(file, "Base", "CGNSBase_t", np.array([3, 3], "i4"))
        if units:
            rows = np.frombuffer("".join(unit.ljust(32) for unit in units).encode(), "i1").reshape(-1, 32)
            node(base, "DimensionalUnits", "DimensionalUnits_t", rows)
            node(base, "DataClass", "DataClass_t", data_class)
        if times is not None:
            steps = node(base, "Steps", "BaseIterativeData_t", np.array([len(times)], "i4"))
            node(steps, "TimeValues", "DataArray_t", np.array(times, float))
        bounds = [0, *cuts, len(edges) - 1]
        for i, (a, b) in enumerate(pairwise(bounds)):
            zone = node(base, f"Zone{i}", "Zone_t", np.array([[b - a + 1, 2, 2], [b - a, 1, 1], [0, 0, 0]], "i4"))
            node(zone, "ZoneType", "ZoneType_t", "Structured")
            grid = node(zone, "GridCoordinates", "GridCoordinates_t")
            for letter, values in zip(
                "ZYX", np.meshgrid([0.0, 1], [0.0, 1], edges[a : b + 1], indexing="ij"), strict=True
            ):
                node(grid, f"Coordinate{letter}", "DataArray_t", values)
            for step, values in enumerate(data):
                node(node(zone, f"Flow{step}", "FlowSolution_t"), "Pressure", "DataArray_t", values[..., a : b + 1])
            if times is not None:
                names = "".join(f"Flow{step}".ljust(32) for step in range(len(data)))
                pointers = np.frombuffer(names.encode(), "i1").reshape(-1, 32)
                node(node(zone, "Steps", "ZoneIterativeData_t"), "FlowSolutionPointers", "DataArray_t", pointers)
    return path


def write_vtkhdf(path, data, times, edges, cuts=()):
    """An unstructured grid in partitions that meet at the edges `cuts`, with `data` (times, points) at its points."""
    bounds = [0, *cuts, len(edges) - 1]
    spans = list(pairwise(bounds))
    points, cells = zip(*(box_row(edges[a : b + 1]) for a, b in spans), strict=True)
    with h5py.File(path, "w") as file:
        top = file.create_group("VTKHDF")
        top.attrs.update(Type=np.bytes_("UnstructuredGrid"), Version=(2, 0))
        top["NumberOfPoints"], top["NumberOfCells"] = list(map(len, points)), list(map(len, cells))
        top["NumberOfConnectivityIds"] = [part.size for part in cells]
        top["Points"], top["Connectivity"] = np.concatenate(points), np.concatenate(cells).ravel()
        top["Offsets"] = np.concatenate([8 * np.arange(len(part) + 1) for part in cells])
        top["Types"] = np.full(len(edges) - 1, 12, "u1")
        stored = np.concatenate([data[:, 4 * a : 4 * b + 4] for a, b in spans], axis=1)
        top["PointData/p"] = stored.ravel()
        if times is not None:
            steps = top.create_group("Steps")
            steps.attrs["NSteps"] = len(times)
            steps["Values"], steps["NumberOfParts"] = times, np.full(len(times), len(spans))
            steps["PointDataOffsets/p"] = stored.shape[1] * np.arange(len(times))
            for name in ("PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets"):
                steps[name] = np.zeros(len(times), int)
    return path


def write_binary_foam_case(folder, data, times, edges):
    """An OpenFOAM case with the scalar p, whose mesh is binary too, so that it is quick to write at any size."""

    def listed(array):
        return b"%d\n(%b)\n" % (len(array), array.astype("f8" if array.dtype.kind == "f" else "i4").tobytes())

    points, cells = box_row(edges)
    count, mesh = len(cells), folder / "constant" / "polyMesh"
    sides = cells[:, [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]].reshape(-1, 4)
    faces = np.concatenate([cells[1:, :4], cells[:1, 3::-1], cells[-1:, 4:], sides])
    owner = np.concatenate([np.arange(count - 1), [0, count - 1], np.repeat(np.arange(count), 4)])
    foam_file(mesh / "points", "vectorField", listed(points), True)
    foam_file(mesh / "faces", "faceCompactList", listed(4 * np.arange(len(faces) + 1)) + listed(faces.ravel()), True)
    foam_file(mesh / "owner", "labelList", listed(owner), True)
    foam_file(mesh / "neighbour", "labelList", listed(np.arange(1, count)), True)
    walls = f"1 (walls {{ type wall; nFaces {4 * count + 2}; startFace {count - 1}; }})"
    foam_file(mesh / "boundary", "polyBoundaryMesh", walls.encode())
    for time, step in zip(times, data, strict=True):
        write_foam_field(folder / f"{time:g}" / "p", step, binary=True)
    return folder


def write_mesh_inputs(folder):
    """Write the files that the recipes in the docs name."""
    times, edges = TIMES[:12], np.arange(11.0)
    points, cells = box_row(edges)

    def flow(*shape):
        return waves(times, np.prod(shape)).T.reshape(len(times), *shape)

    write_foam_case(folder / "motorBike", flow(10, 3)[:6], edges, [4], binary=True)
    collate(folder / "motorBike")
    write_xdmf(folder / "velocity.xdmf", flow(44, 3), times, points, cells)
    write_xcompact(folder / "data", flow(3, 4, 5), times)
    write_nek(folder, {"U": flow(10, 27, 3), "P": flow(10, 27)}, times, edges)
    write_exodus(folder / "out.e", {"temperature": flow(44)}, [flow(10)], times, points, [cells])
    write_ensight(folder, flow(44, 3), flow(10), times, edges, 4)
    write_cgns(folder / "wing.cgns", flow(2, 2, 11), times, edges)
    write_vtkhdf(folder / "flow.vtkhdf", flow(44), times, edges)
