"""Text tables in the layouts of the programs that write them, all of one flow on a grid of 4 by 5 points."""

import numpy as np

TIMES = 0.25 * np.arange(4)
X, Y = 0.5 * np.arange(5), np.array([1.0, 1.25, 2.0, 4.5])
GRID = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)  # x varies fastest
FLOW = np.random.default_rng(0).uniform(-9, 9, (len(TIMES), len(GRID), 3)).round(4)  # time, point, (u, v, p)
U, V, P = (FLOW[..., i].T for i in range(3))
VELOCITY = FLOW[..., :2].reshape(len(TIMES), -1).T
VELOCITY_3D = (FLOW * [1, 1, 0]).reshape(len(TIMES), -1).T


def rows(step, form, order=slice(None)):
    """A line for each point, from a form in x, y, u, v, p, the time t and the point's number n."""
    numbers = np.arange(len(GRID))[order]
    cells = (dict(zip("xyuvp", [*GRID[n].tolist(), *FLOW[step, n].tolist()], strict=True), n=n) for n in numbers)
    return "".join(form.format(t=TIMES[step], step=step, **row) + "\n" for row in cells)


def wrapped(numbers, each=7):
    words = [f"{number:.6E}" for number in numbers]
    return "".join(" " + " ".join(words[i : i + each]) + "\n" for i in range(0, len(words), each))


BY_COLUMNS = np.arange(len(GRID)).reshape(len(Y), len(X)).T.ravel()
DOWNWARDS = np.arange(len(GRID)).reshape(len(Y), len(X))[::-1].ravel()
QUADS = [(5 * j + i + 1, 5 * j + i + 2, 5 * j + i + 7, 5 * j + i + 6) for j in range(3) for i in range(4)]

# For each program: the file's name, its text at a step, a field, its values, its unit, and whether it states the time.
PROGRAMS = {
    "ParaView": (
        "flow_{}.csv",
        lambda i: (
            '"TimeStep","Time","U:0","U:1","U:2","p","Points:0","Points:1","Points:2"\n'
            + rows(i, "{step},{t},{u},{v},0,{p},{x},{y},0.5")
        ),
        *("U", VELOCITY_3D, "", True),
    ),
    "ParaView's spreadsheet": (
        "flow_{}.csv",
        lambda i: (
            "Block Name,Point ID,Points_0,Points_1,Points_2,Points_Magnitude,U_0,U_1,U_2,U_Magnitude\n"
            + rows(i, "internalMesh,{n},{x},{y},0,7,{u},{v},0,{p}")
        ),
        *("U", VELOCITY_3D, "", False),
    ),
    "SU2": (
        "restart_flow_{:05}.csv",
        lambda i: (
            '"PointID","x","y","Pressure","Velocity_x","Velocity_y"\n'
            + rows(i, "{n}, {x:.15e}, {y:.15e}, {p:.15e}, {u:.15e}, {v:.15e}")
        ),
        *("Velocity", VELOCITY, "", False),
    ),
    "Fluent": (
        "plane-{:04}",
        lambda i: (
            "cellnumber,    x-coordinate,    y-coordinate,      y-velocity,      x-velocity,    x-coordinate\n"
            + rows(i, "{n:10},{x:16.9E},{y:16.9E},{v:16.9E},{u:16.9E},{x:16.9E}")
        ),
        *("velocity", VELOCITY, "", False),
    ),
    "Fluent with blanks": (
        "plane-{:04}",
        lambda i: (
            "nodenumber     x-coordinate     y-coordinate         pressure\n"
            + rows(i, "{n:10} {x:16.9E} {y:16.9E} {p:16.9E}")
        ),
        *("pressure", P, "", False),
    ),
    "STAR-CCM+": (
        "XYZ_Internal_Table_table_{}.csv",
        lambda i: (
            '"Velocity[i] (m/s)","Velocity[j] (m/s)","Velocity: Magnitude (m/s)","X (m)","Y (m)","Z (m)"\n'
            + rows(i, "{u},{v},{p},{x},{y},0.0")
        ),
        *("Velocity", VELOCITY, "m/s", False),
    ),
    "DaVis 8": (
        "B{:05}.txt",
        lambda i: (
            '#DaVis 8.1.6 2D-vector 32 4 5 "position" "mm" "position" "mm" "velocity" "m/s"\n'
            + rows(i, "{x:g}\t{y:g}\t{u}\t{v}", DOWNWARDS).replace(".", ",")
        ),
        *("v", V, "m/s", False),
    ),
    "DaVis 10": (
        "B{:04}.csv",
        lambda i: "x [mm];y [mm];Velocity u [m/s];Velocity v [m/s];Velocity |V| [m/s]\n" + rows(i, "{x};{y};{u};{v};1"),
        *("Velocity", VELOCITY, "m/s", False),
    ),
    "DaVis as Tecplot": (
        "B{:04}.dat",
        lambda i: (
            'TITLE = "B0001"\nVARIABLES = "x [mm]", "y [mm]", "Velocity u [m/s]", "Velocity v [m/s]", "isValid"\n'
            f'ZONE T="Frame 0", I=5, J=4, F=POINT\nSTRANDID=1, SOLUTIONTIME={TIMES[i]}\n'
            + rows(i, "{x} {y} {u} {v} 1", DOWNWARDS)
        ),
        *("Velocity", VELOCITY, "m/s", True),
    ),
    "PIVlab": (
        "PIVlab_{:04}.txt",
        lambda i: (
            "PIVlab by W.Th. & E.J.S., ASCII chart output - 14-Mar-2017\nFRAME: 1, filenames: A: a.jpg & B: b.jpg, "
            "conversion factor xy (px -> m): 0.004, conversion factor uv (px/frame -> m/s): 0.4\n"
            "x [m],y [m],u [m/s],v [m/s],Vector type [-]\n" + rows(i, "{x},{y},{u},{v},1", BY_COLUMNS)
        ),
        *("u", U, "m/s", False),
    ),
    "PIVlab with blanks": (
        "PIVlab_{:04}.txt",
        lambda i: (
            "x [px] y [px] u [px/frame] v [px/frame] Vector type [-]\n" + rows(i, "{x} {y} {u} {v} 1", BY_COLUMNS)
        ),
        *("u", U, "px/frame", False),
    ),
    "OpenPIV": (
        "field_A{:03}.txt",
        lambda i: "# x\ty\tu\tv\tflags\tmask\n" + rows(i, "{x:.4e}\t{y:.4e}\t{u:8.4f}\t{v:8.4f}\t0\t0", DOWNWARDS),
        *("v", V, "", False),
    ),
    "old OpenPIV": (
        "exp1_{:03}.vec",
        lambda i: rows(i, "{x:8.4f}\t{y:8.4f}\t{u:8.4f}\t{v:8.4f}\t  0.0000"),
        *("u", U, "", False),
    ),
    "Insight": (
        "Run{:06}.T000.D000.P000.H001.L.vec",
        lambda i: (
            'TITLE="D:\\Run\\a.vec" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", DATASETAUXDATA Application='
            '"PIV" DATASETAUXDATA TimeUnit="ms" ZONE I=5, J=4, F=POINT\n' + rows(i, "{x}, {y}, {u}, {v}, 1")
        ),
        *("V", V, "m/s", False),
    ),
    "Tecplot by block": (
        "flow{}.plt",
        lambda i: (
            f'TITLE = "a, b"\nVARIABLES = "X"\n"Y"\n"p (Pa)"\nZONE T="t = {TIMES[i]}"\n I=5, J=4, K=1, '
            "ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(SINGLE SINGLE DOUBLE )\n"
            + "".join(map(wrapped, [*GRID.T, P[:, i]]))
        ),
        *("p", P, "Pa", True),
    ),
    "Tecplot from Fortran": (
        "flow{}.dat",
        lambda i: (
            " variables=x,y,z,p\n zone i=          5 ,j=          4 , solutiontime=0\n"
            + rows(i, " {x:.6E} {y:.6E} 0.0E0\n {p:.6E}").replace("E", "D")
        ),
        *("p", P, "", False),
    ),
    "OpenFOAM surface": (
        "{}/U_plane.raw",
        lambda i: "# U  POINT_DATA 20\n# x y z  U_x U_y U_z\n" + rows(i, "{x} {y} -1e-19 {u} {v} 0"),
        *("U", VELOCITY_3D, "", None),
    ),
    "OpenFOAM set": (
        "{}/line_1_p_U.xy",
        lambda i: rows(i, "{n} \t{p} \t{u} \t{v} \t0"),
        *("U", VELOCITY_3D, "", None),
    ),
    "OpenFOAM cloud": (
        "{}/cloud_p_rgh_T.xy",
        lambda i: rows(i, "{x} \t{y} \t0 \t{u} \t{p}"),
        *("T", P, "", None),
    ),
}


def write_series(folder, text, name="s{}.csv", steps=range(len(TIMES))):  # noqa: B008
    """Write a file for each step, from a function that gives its text or bytes. Returns the paths."""
    paths = [folder / name.format(step) for step in steps]
    for step, path in zip(steps, paths, strict=True):
        content = text(step)
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths


def plain(step, order=slice(None)):
    return "x [m],y [m],p [Pa],u [m/s]\n" + rows(step, "{x},{y},{p},{u}", order)
