import numpy as np
import pytest
from PIL import Image

from tmled import TmledError
from tmled.host import pictures
from tmled.host.grid import Grid
from tmled.host.patterns import PATTERNS, pattern
from tmled.protocol import Installation, Lane
from tmled.protocol.controller import Layout

LAYOUT = Grid(lanes=2, pixels=2)
PICTURE = np.array([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [51, 51, 51]]], np.uint8)


def read(tmp_path, image, name="picture.png", **options):
    image.save(tmp_path / name, **options)
    return np.rint(255 * np.array(pictures.picture_frames(tmp_path / name, LAYOUT))).tolist()


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P"])
@pytest.mark.parametrize("size", [2, 6])
def test_a_picture_gives_a_row_to_each_lane(tmp_path, mode, size):
    image = Image.fromarray(PICTURE).resize((size, size), Image.Resampling.NEAREST).convert(mode)
    assert read(tmp_path, image) == [PICTURE.tolist()]


@pytest.mark.parametrize(
    "image",
    [Image.new("RGBA", (1, 1), (255, 255, 255, 51)), Image.new("I;16", (1, 1), 51 * 257)],
    ids=["translucent", "16-bit grey"],
)
def test_other_kinds_of_pixel(tmp_path, image):
    assert np.unique(read(tmp_path, image)).tolist() == [51]


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 3
    assert read(tmp_path, Image.fromarray(PICTURE), exif=exif) == [PICTURE[::-1, ::-1].tolist()]


def test_an_animation(tmp_path):
    first, second = Image.fromarray(PICTURE), Image.fromarray(PICTURE[::-1])
    frames = read(tmp_path, first, "moving.gif", save_all=True, append_images=[second])
    assert frames == [PICTURE.tolist(), PICTURE[::-1].tolist()]


def test_a_phones_photograph_with_a_second_picture_inside_is_no_animation(tmp_path):
    photo, depth = Image.new("RGB", (2, 2), "white"), Image.new("RGB", (2, 2))
    frames = read(tmp_path, photo, "photo.jpg", format="MPO", save_all=True, append_images=[depth])
    assert np.shape(frames) == (1, 2, 2, 3)


def test_bad_files(tmp_path, monkeypatch):
    Image.effect_noise((40, 40), 50).save(tmp_path / "whole.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "whole.png").read_bytes()[:200])
    (tmp_path / "empty.png").touch()
    for name, message in [("cut.png", "damaged"), ("empty.png", "no picture"), ("no", "No such")]:
        with pytest.raises(TmledError, match=message):
            pictures.row_frames(tmp_path / name, LAYOUT)
    monkeypatch.setattr(pictures, "MAX_PIXELS", 1000)
    with pytest.raises(TmledError, match="more than 1,000 pixels"):
        pictures.picture_frames(tmp_path / "whole.png", LAYOUT)


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize(("lanes", "pixels"), [(1, 1), (32, 5), (2, 300)])
def test_patterns_fit_any_board_and_spare_its_supply(name, lanes, pixels):
    frame = next(pattern(name, Grid(lanes=lanes, pixels=pixels)))
    assert frame.shape == ((1, 3) if name == "off" else (lanes, pixels, 3))
    assert 0 <= frame.min() <= frame.max() <= 1
    assert frame.any() == (name != "off")
    assert pixels == 1 or frame.mean() <= 0.25


def test_the_ruler_can_be_read():
    strip = next(pattern("ruler", Grid(lanes=1, pixels=120)))[0] > 0.1
    assert [int(pixel.argmax()) for pixel in strip[:6]] == [0, 1, 1, 2, 2, 2]
    assert (np.flatnonzero(strip.any(axis=1))[6:] + 1).tolist() == list(range(10, 121, 10))
    assert strip[[89, 99]].sum(axis=1).tolist() == [3, 1]


def grid_of(*lanes):
    return Grid.of(Layout.of(Installation(lanes), 1.0), lanes)


def test_matrices_share_a_picture_and_other_lanes_have_a_row_each(tmp_path):
    shades = 4 * np.arange(16, dtype=np.uint8).reshape(4, 4)
    Image.fromarray(shades).save(tmp_path / "a.png")
    grid = grid_of(
        Lane("tm3906b", 8, zigzag=4, group=2),
        Lane("tm3906b", 4),
        Lane.unused(),
        Lane("tm3906b", 6, zigzag=4),
        Lane("tm3906b", 2),
        Lane("tm3906b", 4, zigzag=2, start_channel=1),
    )
    (frame,) = np.rint(255 * np.array(pictures.picture_frames(tmp_path / "a.png", grid)))[..., 0]
    assert [row[:length].tolist() for row, length in zip(frame, grid.lengths, strict=True)] == [
        [2, 10, 18, 26],
        [8, 12, 16, 20],
        [],
        [32, 36, 40, 44, 56, 60],
        [40, 44],
        [0, 0, 0, 0],  # It shows the first lane's channels.
    ]


def test_rows_fill_unequal_lanes(tmp_path):
    Image.new("RGB", (9, 1)).save(tmp_path / "a.png")
    grid = grid_of(Lane("tm3906b", 4), Lane("tm3906b", 1))
    assert np.shape(pictures.row_frames(tmp_path / "a.png", grid)) == (1, 5, 3)


@pytest.mark.parametrize("name", ["ruler", "ramp", "chase", "rainbow"])
def test_patterns_follow_the_rows_of_a_matrix(name):
    (matrix,) = next(pattern(name, grid_of(Lane("tm3906b", 84, zigzag=12)))).reshape(1, 7, 12, 3)
    (strip,) = next(pattern(name, Grid(lanes=1, pixels=12)))
    assert (matrix[0] == strip).all()
    assert (matrix[:, 0] == (strip[:7] if name in ("ruler", "rainbow") else strip[0])).all()
