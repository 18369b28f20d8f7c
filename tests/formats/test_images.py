"""TIFF and PNG, as tifffile and Pillow write them."""

import numpy as np
import pytest
from formats.samples import assert_holds, columns, matrix
from PIL import Image
from support import assert_waves, waves

import mpirdmd
from mpirdmd import FileError, InputError, open_snapshots

tifffile = pytest.importorskip("tifffile")
imagecodecs = pytest.importorskip("imagecodecs")
FRAMES = np.random.default_rng(0).integers(0, 2**16, (7, 6, 9), "u2")
COLOURS = np.random.default_rng(1).integers(0, 2**16, (7, 6, 9, 4), "u2")


@pytest.mark.parametrize(
    ("suffix", "dtype", "options"),
    [
        ("png", "u2", {}),
        ("png", "u1", {}),
        ("tif", "u2", {}),
        ("TIFF", "u2", {"compression": "tiff_lzw"}),
        ("tif", "f4", {"compression": "tiff_adobe_deflate"}),
    ],
)
def test_numbered_images_keep_every_bit(tmp_path, suffix, dtype, options):
    frames = FRAMES.astype(dtype)
    for i, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"frame{i + 7}.{suffix}", **options)
    snapshots = open_snapshots(tmp_path / "frame*")
    assert_holds(snapshots, columns(frames), range(7))
    assert (snapshots._notices, snapshots._series[0].field.dims) == ([], ("y", "x"))


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_colours_of_16_bits_are_components_and_transparency_is_none(tmp_path, samples):
    for i, frame in enumerate(COLOURS[..., :samples]):
        (tmp_path / f"{i}.png").write_bytes(imagecodecs.png_encode(np.ascontiguousarray(frame)))
    extra = {"extrasamples": ["unassalpha"]} if samples != 3 else {}
    kind = "minisblack" if samples == 2 else "rgb"
    tifffile.imwrite(tmp_path / "all.tif", COLOURS[..., :samples], photometric=kind, planarconfig="contig", **extra)
    for source in ("*.png", "all.tif"):
        assert_holds(open_snapshots(tmp_path / source), columns(COLOURS[..., : 1 if samples == 2 else 3]))


def test_a_palette_gives_its_colours(tmp_path):
    images = [Image.fromarray(frame[..., :3].astype("u1")).quantize(9) for frame in COLOURS]
    for i, image in enumerate(images):
        image.save(tmp_path / f"{i}.png")
    assert_holds(open_snapshots(tmp_path / "*.png"), columns(np.array([image.convert("RGB") for image in images])))


def write_stack(path, how, frames=FRAMES):
    if how == "pillow":
        first, *rest = map(Image.fromarray, frames)
        first.save(path, save_all=True, append_images=rest)
    elif how == "appended":
        for frame in frames:
            tifffile.imwrite(path, frame, append=True)
    elif how == "with a thumbnail":
        with tifffile.TiffWriter(path) as file:
            file.write(frames, metadata=None)
            file.write(frames[0, ::2, ::2], subfiletype=1, metadata=None)
    else:
        tifffile.imwrite(path, frames, **how)
    return path


STACKS = [
    "pillow",
    "appended",
    "with a thumbnail",
    {},
    {"byteorder": ">", "bigtiff": True},
    {"imagej": True},
    {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},  # as ImageJ saves more than 4 GB
    {"ome": True, "metadata": {"axes": "TYX"}},
    {"compression": "zstd", "predictor": True},
    {"compression": "lzw", "tile": (16, 16)},
]


@pytest.mark.parametrize("how", STACKS, ids=str)
def test_a_stack_needs_no_flag_and_is_refused_when_cut_short(tmp_path, how):
    path = write_stack(tmp_path / "a.tif", how)
    snapshots = open_snapshots(path)
    assert_holds(snapshots, columns(FRAMES), range(7))
    assert not snapshots._notices
    content = path.read_bytes()
    for length in range(9, len(content), len(content) // 23):
        path.write_bytes(content[:length])
        try:
            snapshots = open_snapshots(path)
            np.testing.assert_array_equal(matrix(snapshots), columns(FRAMES))  # only metadata were lost
        except FileError as error:
            assert "a.tif" in str(error)


def test_twelve_bits_packed(tmp_path):
    frames = FRAMES[:, :, :8] >> 4
    path = write_stack(tmp_path / "a.tif", {"bitspersample": 12}, frames)
    assert_holds(open_snapshots(path), columns(frames))


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (4, 2), "metadata": {"axes": "TYX", "finterval": 0.002, "unit": "\\u00B5m"}},
        {"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 0.002, "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5}},
    ],
)
def test_a_recording_in_two_files_brings_its_times_and_pixels(tmp_path, options):
    write_stack(tmp_path / "part1.tif", options, FRAMES[:5])
    write_stack(tmp_path / "part2.tif", options, FRAMES[5:])
    snapshots = open_snapshots(tmp_path / "part*.tif")
    assert_holds(snapshots, columns(FRAMES), 0.002 * np.arange(7))
    x, y = (snapshots._series[0].field.geometry().coordinates[axis] for axis in "xy")
    assert (snapshots.time_unit, x.units, x.values[1], y.values[0], y.values[-1]) == ("s", "µm", 0.25, 2.5, 0)


def test_a_hyperstack_with_the_stamps_of_its_planes(tmp_path):
    data, times = COLOURS.transpose(0, 3, 1, 2), 3 + 2.5 * np.arange(7)
    planes = {"DeltaT": np.repeat(times, 4).tolist(), "DeltaTUnit": ["ms"] * 28}
    options = {"photometric": "minisblack", "ome": True, "metadata": {"axes": "TCYX", "Plane": planes}}
    snapshots = open_snapshots(write_stack(tmp_path / "a.tif", options, data), index={"channel": 2})
    assert_holds(snapshots, columns(data[:, 2]), times)
    assert snapshots.time_unit == "ms"


def test_frames_of_another_size_and_a_damaged_one_are_named(tmp_path):
    for i, frame in enumerate(FRAMES):
        Image.fromarray(frame[: 5 if i == 3 else 6]).save(tmp_path / f"{i}.png")
    with pytest.raises(InputError, match=r"differ in shape.*3\.png"):
        open_snapshots(tmp_path / "*.png")
    (tmp_path / "3.png").write_bytes((tmp_path / "2.png").read_bytes()[:-30])
    with pytest.raises(FileError, match=r"3\.png is truncated"):
        open_snapshots(tmp_path / "*.png")


def test_an_image_as_a_mask(tmp_path):
    seen = FRAMES[0] > 20000
    Image.fromarray(seen).save(tmp_path / "mask.png")  # of one bit
    result = mpirdmd.dmd(write_stack(tmp_path / "a.tif", {}), 2, mask=str(tmp_path / "mask.png"))
    np.testing.assert_array_equal(np.isfinite(result.modes[:, 0]), seen.ravel())


def test_a_faint_wave_in_the_low_bits_is_found_and_drawn_upright(tmp_path):
    from mpirdmd.results.space import space_of

    frames = np.round(30000 + 60 * waves().T.reshape(61, 10, 20)).astype("u2")
    frames[:, 0] = 30000  # the top row is still
    for i, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"shot_{i:04}.png")
    snapshots = open_snapshots(tmp_path / "shot_*.png")
    result = mpirdmd.rdmd(snapshots, 4, dt=0.05, remove_mean=True)
    assert_waves(result, 5e-3)
    picture = np.abs(space_of(snapshots._series[0].field).arranged(result.modes[:, 0]))[0, ..., 0]
    assert picture[-1].max() < 1e-3 * picture[0].max()  # y increases upwards


def test_an_animation_is_refused(tmp_path):
    first, *rest = map(Image.fromarray, FRAMES.astype("u1"))
    first.save(tmp_path / "a.png", save_all=True, append_images=rest)
    with pytest.raises(FileError, match=r"animation of 7 frames.*numbered PNG"):
        open_snapshots(tmp_path / "a.png")


@pytest.mark.parametrize("form", ["out-{}", "out_-{:03}"])
def test_a_hyphen_before_every_counter_is_no_sign(tmp_path, form):
    for number, frame in enumerate(FRAMES, 1):
        tifffile.imwrite(tmp_path / f"{form.format(number)}.tif", frame)
    assert_holds(open_snapshots(tmp_path), columns(FRAMES))
    if "_" in form:
        assert_holds(open_snapshots(tmp_path, time="name"), columns(FRAMES[::-1]), np.arange(-7, 0))
