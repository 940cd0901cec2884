"""What is read comes in the units that were asked for."""

import io

import linwalk_fast as lw


def read(text, **options):
    return lw.read_tracks(io.StringIO(text), **options)


def test_the_size_of_a_pixel_scales_positions_and_their_stated_errors():
    text = "frame,x,y,sd\n0,10,20,1\n1,12,24,2\n2,14,28,4\n"
    table = read(text, columns={"error": "sd"}, pixel_size="0.25 µm")
    assert table["x"].tolist() == [2.5, 3, 3.5]
    assert table["y"].tolist() == [5, 6, 7]
    assert table["position_error"].tolist() == [0.25, 0.5, 1]
