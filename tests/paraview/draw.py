"""Let ParaView draw an array at some times, from above and in grey: draw.py FILE ARRAY LIMIT PREFIX TIME..."""

import sys

from paraview import simple

path, array, limit, prefix, *times = sys.argv[1:]
reader = simple.OpenDataFile(path)
view = simple.CreateRenderView(ViewSize=[900, 400], OrientationAxesVisibility=0, CameraParallelProjection=1)
shown = simple.Show(reader, view, Representation="Surface", Ambient=1.0, Diffuse=0.0)
simple.ColorBy(shown, ("POINTS", array))
colours = simple.GetColorTransferFunction(array)
colours.ColorSpace, colours.AutomaticRescaleRangeMode = "RGB", "Never"
colours.RGBPoints, colours.NanColor = [-float(limit), 0, 0, 0, float(limit), 1, 1, 1], [1, 0, 0]
simple.Render(view)

# The picture spans the data from bottom to top, and has their middle at its own.
left, right, bottom, top, _, _ = reader.GetDataInformation().GetBounds()
middle = [(left + right) / 2, (bottom + top) / 2]
view.CameraFocalPoint, view.CameraPosition, view.CameraViewUp = [*middle, 0], [*middle, 10], [0, 1, 0]
view.CameraParallelScale = (top - bottom) / 2
for number, time in enumerate(times):
    view.ViewTime = float(time)
    simple.SaveScreenshot(f"{prefix}{number}.png", view)
