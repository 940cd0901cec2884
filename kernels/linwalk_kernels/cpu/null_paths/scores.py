"""The score of a site (one window size at one time) of a null path, from the ring's sums."""

from linwalk_kernels.cpu.null_paths.ring import (
    NullVariant,
    Ring,
    contrast_of,
    residual_of,
    row_size,
    rows_of,
    window_sums,
)
from linwalk_kernels.fixed_point import NARROW_SQUARE_UNIT
from linwalk_kernels.jobs import Score
from linwalk_kernels.simd.compile import helper
from linwalk_kernels.simd.lanes import (
    WIDTH,
    Vector,
    absolute,
    any_greater,
    fill,
    fma,
    load,
    maximum,
    to_real,
    where_greater,
)

NORM, DROP, ANGLE = map(int, Score)
BLOCK = 8  # successive sites that `may_exceed` bounds together


@helper
def may_exceed(
    ring: Ring,
    end: int,
    h: int,
    mask: int,
    scales: tuple[Vector, Vector],
    floor: Vector,
    variant: NullVariant,
) -> bool:
    """Whether any studentized `raw_score` of the `BLOCK` sites from `end` on may exceed `floor`.

    Their windows share all but BLOCK − 1 samples, whose residual is a lower bound for each one's.
    The sites' rows must follow one another in memory.
    """
    (a, b, e) = rows_of(end, h, mask, variant)
    largest = floor * 0.0
    last = end + BLOCK - 1
    for i in range(BLOCK):
        offset = i * row_size(variant)
        contrast = floor * 0.0
        for c in range(variant.dim):
            difference = contrast_of(ring, (a + offset, b + offset, e + offset), c, h, variant)
            contrast = fma(difference, difference, contrast) if c else difference * difference
        largest = maximum(contrast, largest)
    residual = residual_of(ring, last - 2 * h, end - h, mask, scales, variant)
    residual += residual_of(ring, last - h, end, mask, scales, variant)
    return any_greater(largest - floor * residual, 0.0)


@helper
def raw_score(
    ring: Ring,
    rows: tuple[int, int, int],
    h: int,
    constants: tuple[Vector, Vector, Vector],
    score: int,
    variant: NullVariant,
) -> Vector:
    """Return a cheap number that rises with the score at one window size and time, for WIDTH paths.

    `rows` are the ring's rows at the left edge, the middle and the right edge of the double window.
    `score` says which `Score` is wanted. For NORM of Γ the number is the squared contrast
    ‖Σw·Z right − Σw·Z left‖² of the noise Z, where the weights w fit a window's slope or its mean.
    For G it is that over both windows' residual sum of squares. DROP tests only for a fall, so it
    is negative for a rise. With ANGLE it runs from 0 to 2 as the angle between the drifts runs from
    0 to π. `constants` are a row of `window_constants`; `factor` also lends its type to new
    vectors.
    """
    dim, slope, studentized, wide = variant
    per_sample, per_weight, factor = constants
    if score == ANGLE:
        # The true drift lies along x, and adds `factor` to the sums there.
        _, _, left, right = window_sums(ring, rows, 0, h, variant)
        x_left = to_real(left) + factor
        x_right = to_real(right) + factor
        _, _, left, right = window_sums(ring, rows, 1, h, variant)
        y_left = to_real(left)
        y_right = to_real(right)

        # |sin|/(|sin| + |cos|) orders angles without an arctangent.
        cross = absolute(x_left * y_right - y_left * x_right)
        dot = fma(x_left, x_right, y_left * y_right)
        share = cross / (cross + absolute(dot))
        return where_greater(dot, 0.0, share, 2.0 - share)
    contrast = levels = trends = fill(factor, 0.0)
    for c in range(dim):
        if studentized:
            sum_left, sum_right, fit_left, fit_right = window_sums(ring, rows, c, h, variant)
            left = to_real(sum_left)
            right = to_real(sum_right)
            levels = fma(left, left, fma(right, right, levels))
            if slope:
                left = to_real(fit_left)
                right = to_real(fit_right)
                trends = fma(left, left, fma(right, right, trends))
            difference = right - left
        else:
            difference = contrast_of(ring, rows, c, h, variant)
        signed = 0.0 - absolute(difference) if score == DROP else difference
        contrast = fma(difference, signed, contrast) if c else difference * signed
    if not studentized:
        return contrast

    # RSS = ΣZ² − (ΣZ)²/h − (Σw·Z)²/Σw², over both windows
    plane = dim * (1 + slope) * WIDTH  # in a row, ΣZ² follows each axis's ΣZ and Σt·Z
    squares = to_real(load(ring, rows[2] + plane, factor) - load(ring, rows[0] + plane, factor))
    explained = fma(trends, per_weight, levels * per_sample) if slope else levels * per_sample
    if wide:  # 64-bit sums serve tiny windows too, where whole numbers can fit a line exactly
        return contrast / maximum(squares - explained, 0.25)
    return contrast / (squares * NARROW_SQUARE_UNIT - explained)
