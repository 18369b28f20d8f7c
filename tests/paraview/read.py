"""Read files with VTK or with ParaView, and save what was found: read.py READER PICKLE FILE...

READER is "vtk", or else one of ParaView's readers, or "default" for the one that it chooses. This runs outside the
project's environment, and uses nothing of it.
"""

import pickle
import sys

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter


def blocks(data):
    if not data.IsA("vtkCompositeDataSet"):
        return [data]
    leaves, found = data.NewIterator(), []
    leaves.InitTraversal()
    while not leaves.IsDoneWithTraversal():
        found.append(leaves.GetCurrentDataObject())
        leaves.GoToNextItem()
    return found


def arrays(attributes):
    found = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    return {array.GetName(): vtk_to_numpy(array).tolist() for array in found if array}


def described(data):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(data)
    sizes.Update()
    return {
        "points": [data.GetPoint(number) for number in range(data.GetNumberOfPoints())],
        "types": [data.GetCellType(number) for number in range(data.GetNumberOfCells())],
        **arrays(data.GetPointData()),
        **arrays(sizes.GetOutput().GetCellData()),
    }


def with_vtk(path):
    from vtkmodules.vtkIOHDF import vtkHDFReader
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = {"xdmf": vtkXdmfReader, "vtu": vtkXMLUnstructuredGridReader, "vtkhdf": vtkHDFReader}[path.split(".")[-1]]()
    reader.SetFileName(path)
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [0.0]:
        reader.UpdateTimeStep(time)
        yield time, reader.GetOutputDataObject(0)


def with_paraview(path):
    from paraview import simple

    if sys.argv[1] == "default":
        reader = simple.OpenDataFile(path)
    else:
        reader = getattr(simple, sys.argv[1])(**{"FileNames" if sys.argv[1] == "XDMFReader" else "FileName": [path]})
    reader.UpdatePipelineInformation()
    for time in (reader.GetProperty("TimestepValues").SMProperty and list(reader.GetProperty("TimestepValues"))) or [
        0.0
    ]:
        reader.UpdatePipeline(time)
        yield time, reader.GetClientSideObject().GetOutputDataObject(0)


found = {}
for path in sys.argv[3:]:
    print("reading", path, flush=True)  # so that a crash can be placed
    steps = with_vtk(path) if sys.argv[1] == "vtk" else with_paraview(path)
    found[path] = {time: [described(block) for block in blocks(data)] for time, data in steps}
with open(sys.argv[2], "wb") as file:
    pickle.dump(found, file)
