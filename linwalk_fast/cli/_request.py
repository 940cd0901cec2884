"""The input and output options of the analyses, checked before any library is loaded."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from linwalk_fast._core.destinations import WHOLE, destinations, suffix_of
from linwalk_fast._core.paths import by_short_names, expanded
from linwalk_fast._core.shard import Shard
from linwalk_fast.cli import _options, _outputs

output_options = _options.options(
    click.argument("files", type=_options.FILE, nargs=-1, required=True),
    click.option(
        "-o",
        "--output",
        type=_options.FILE,
        help="Where to save the results. A folder gets a CSV file for each table. Or give a file "
        "that ends in .csv, .tsv, .parquet, .xlsx, .geojson, .nc or .zarr. Only .nc and .zarr "
        "hold the whole result, for loading it again.",
    ),
    click.option(
        "--annotate",
        type=_options.FILE,
        help="Save a copy of the input's rows with the findings as added columns, such as each "
        "row's segment. The name must end in .csv, .tsv, .parquet or .xlsx.",
    ),
    click.option(
        "--plot",
        type=_options.FILE,
        is_flag=False,
        flag_value="linwalk_summary.png",
        help="Save a figure of the result as .png, .pdf, .svg or .jpg. Without a name, it is saved "
        "as linwalk_summary.png.",
    ),
    click.option(
        "--pages",
        type=_options.FILE,
        metavar="PDF",
        help="Save a PDF file with a page of plots for each track.",
    ),
    _options.force_option,
    click.option(
        "--verbatim",
        is_flag=True,
        help="Write text to CSV and TSV files exactly as it is. By default, text that a "
        "spreadsheet would run as a formula gets a leading apostrophe.",
    ),
)
alpha_option = click.option(
    "-a",
    "--alpha",
    type=float,
    help="The probability that a track without a change gets one (a false alarm).  [default: 0.05]",
)
clean_option = click.option(
    "--clean/--no-clean",
    default=None,
    help="Whether to find faults of the tracking and leave them out: values such as -999 for a "
    "lost position, positions that were repeated or interpolated, bursts of outliers, "
    "and jumps.  [default: clean]",
)
compare_options = _options.options(
    click.option(
        "--by",
        metavar="COLUMN|file|folder",
        help="Compare experimental conditions. Name the column that holds each track's condition, "
        "or say file or folder if each file or each folder is one condition.",
    ),
    click.option(
        "--replicate",
        metavar="COLUMN|file|folder",
        help="With --by, say which tracks come from the same dish, animal or day: name a column, "
        "or say file or folder. Without it, tracks count as independent, which can make "
        "p-values far too small.",
    ),
    click.option(
        "--reference",
        help="With --by, the condition that the others are compared with, such as control.  "
        "[default: the first in sorted order]",
    ),
    click.option(
        "--paired",
        is_flag=True,
        help="With --by, say that the same replicates occur in every condition, as when each "
        "animal is measured before and after a treatment. The change within each is then "
        "tested. Without --replicate, the parts of each track are paired.",
    ),
)


def _number_or_duration(_context: object, _option: object, text: str | None) -> float | str | None:
    """An option's text as a number if it is one, such as 12 or inf; else it is a duration."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


max_gap_option = click.option(
    "--max-gap",
    callback=_number_or_duration,
    help="A bare number counts the track's usual time steps, not seconds; for a duration, give "
    "its unit, as in 6h. This is the longest time between two samples that still counts towards "
    "a state. A longer one is unobserved time, and ends a bout. Give inf to count every gap.  "
    "[default: 12]",
)
step_option = click.option(
    "--step",
    help="Thin the tracks to one sample in this time, given as a number or a duration such as "
    "15min. To give the time between frames, use --frame-interval instead. A file with frames "
    "but no times is not thinned; its times become frame * step.",
)
no_samples_option = click.option(
    "--no-samples",
    is_flag=True,
    help="Leave out the table with a row for each sample, which takes up most of a large result.",
)
input_options = _options.options(
    _options.scheduler_option,
    click.option(
        "--shard",
        metavar="K/N",
        help="Split the files between N separate jobs, and analyse only part K, such as 3/20. K "
        "may count from 0 or from 1. Save each part with -o as a .nc file, and join them with "
        "`linwalk merge`.",
    ),
    click.option(
        "--checkpoint",
        type=_options.FILE,
        metavar="DIR",
        help="Keep each file's findings in this folder. If you run the command again, only "
        "unfinished or changed files are analysed.",
    ),
    click.option(
        "--skip-bad",
        is_flag=True,
        help="Go on without the files that cannot be read, and list them.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        help="Say which column holds what, if it is not recognised, such as x=PosX. The roles are "
        "track, frame, time, x, y, z, longitude, latitude, value, and error for each row's "
        "position error. A number is a column's position, so time=0 is the first column, and "
        "track= says that there is no such column. Repeat the option for more roles, or for "
        "several columns that name a track together.",
    ),
    click.option(
        "--min-likelihood",
        type=float,
        help="For pose trackers such as DeepLabCut, treat positions with a likelihood below this, "
        "such as 0.9, as missing.",
    ),
    click.option(
        "--project",
        is_flag=True,
        default=None,
        help="Project each track onto the plane in which it moves most (its first two principal "
        "components).",
    ),
    click.option(
        "--pixel-size", help="The size of a pixel, such as 0.16um, if positions are in pixels."
    ),
    click.option(
        "--frame-interval",
        help="The time between frames, such as 50ms, or the frame rate, such as 60fps, if the file "
        "counts time in frames.",
    ),
    click.option(
        "--space-unit",
        help="Convert lengths to this unit, such as um.  [default: that of the first file]",
    ),
    click.option(
        "--time-unit",
        help="Convert times to this unit, such as s.  [default: that of the first file]",
    ),
    click.option(
        "--keep",
        multiple=True,
        metavar="COLUMN",
        help="Copy this column of the input into the results. It goes into the table of tracks, or "
        "into that of samples if it changes along a track. Repeat the option for more "
        "columns.",
    ),
    click.option(
        "--encoding", help="The text encoding of files that are not UTF-8, such as cp1252."
    ),
    click.option(
        "--decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark of the files' numbers. It is needed only if an error asks for it.",
    ),
    click.option(
        "--dayfirst/--monthfirst",
        default=None,
        help="Whether a date such as 03/04/2024 begins with the day or the month. It is needed "
        "only if an error asks for it.",
    ),
    click.option(
        "--epoch",
        type=click.Choice(["s", "ms", "us", "ns", "serial", "none"]),
        help="Read times that are numbers as dates: s, ms, us or ns count since 1970, serial is a "
        "spreadsheet's count of days, and none keeps them as numbers. By default they become "
        "dates only where that is clear.",
    ),
    click.option(
        "--sheet", help="The name of the sheet to read, if an Excel workbook has several."
    ),
)


@dataclass(frozen=True)
class Request:
    """Which files an analysis is to read and to write, and which conditions it is to compare."""

    sources: dict[str, Path]  # by the names that the result gives them
    columns: dict[str, Any]  # as `columns=`
    output: Path | None
    plot: Path | None = None
    pages: Path | None = None
    verbatim: bool = False
    scheduler: str | None = None
    annotate: Path | None = None
    keep: tuple[str, ...] = ()
    by: str | None = None
    replicate: str | None = None
    reference: str | None = None
    paired: bool = False
    shard: Shard | None = None
    checkpoint: Path | None = None
    skip_bad: bool = False

    @classmethod
    def take(
        cls, options: dict[str, Any], parts: Sequence[str], other_inputs: Sequence[Path] = ()
    ) -> "Request":
        """Take these options out of a command's, and check them. `parts` name its tables."""
        outputs = [options[name] for name in ("output", "annotate", "checkpoint") if options[name]]
        files = expanded(options.pop("files"), _with_their_tables(outputs))
        shard = options.pop("shard")
        if options.pop("no_samples", False):
            options["keep_samples"] = False
        request = cls(
            sources=by_short_names(files),
            columns=_roles(options.pop("columns")),
            output=options.pop("output"),
            plot=options.pop("plot"),
            pages=options.pop("pages"),
            verbatim=options.pop("verbatim"),
            scheduler=options.pop("scheduler"),
            annotate=options.pop("annotate"),
            keep=options.pop("keep"),
            by=options.pop("by", None),
            replicate=options.pop("replicate", None),
            reference=options.pop("reference", None),
            paired=options.pop("paired", False),
            shard=None if shard is None else Shard.parse(shard),
            checkpoint=options.pop("checkpoint"),
            skip_bad=options.pop("skip_bad"),
        )
        if request.by is None and (request.replicate or request.reference):
            raise ValueError("--replicate and --reference need --by.")
        if request.paired and request.by is None:
            raise ValueError("--paired needs --by.")
        inputs = [*files, *other_inputs]
        request.check_outputs(inputs, parts, options.pop("force"))
        if options.get("alpha") is not None:
            _options.check_levels([options["alpha"]])
        for path in other_inputs if request.skip_bad or request.shard else inputs:
            path.stat()  # raises if it does not exist
        return request

    def check_outputs(self, inputs: list[Path], parts: Sequence[str], force: bool) -> None:
        """Refuse outputs that cannot be written, would replace a user's file, or share a name."""
        _outputs.check_picture(self.plot, inputs, force)
        _outputs.check_picture(self.pages, inputs, force, formats=[".pdf"])
        if self.pages and self.pages == self.plot:
            raise ValueError("--plot and --pages need names of their own.")
        _outputs.check_rows(self.annotate, inputs, force)
        if self.shard:
            if self.pages:
                raise ValueError(
                    "--pages needs all tracks in memory, so it cannot go with --shard."
                )
            _outputs.check_shard_of_result(self.output, inputs, force)
            return
        parts = [*parts, "skipped"] if self.skip_bad else parts
        _outputs.check_tables(self.output, inputs, parts, force)
        if self.annotate and self.output:
            tables = [self.output, *self.table_files().values()]
            if self.annotate.resolve() in map(Path.resolve, tables):
                raise ValueError("--annotate and --output need names of their own.")
        if self.by and self.output:
            files = self.table_files()
            for part in (
                *(_outputs.COMPARISON_TABLES if self.replicate else ["comparison"]),
                "units",
            ):
                if files[part].parent.is_dir():
                    _outputs.check_tables(files[part], inputs, [part], force)
        if self.by and self.plot:
            _outputs.check_picture(self.comparison_plot, inputs, force)

    def table_files(self) -> dict[str, Path]:
        """The file that each table would have to itself, by the table's name.

        A comparison's tables go beside the others; as CSV, if those share one file.
        """
        assert self.output is not None
        share_one_file = suffix_of(self.output) in WHOLE
        first = self.output.with_suffix(".csv") if share_one_file else self.output
        files = dict(
            zip(_outputs.ALL_TABLES, destinations(first, _outputs.ALL_TABLES), strict=True)
        )
        if share_one_file:
            return {part: files[part] for part in (*_outputs.COMPARISON_TABLES, "units") if self.by}
        return files

    @property
    def comparison_plot(self) -> Path:
        assert self.plot is not None
        return self.plot.with_stem(f"{self.plot.stem}_comparison")


def _with_their_tables(outputs: list[Path]) -> list[Path]:
    """These outputs, and the files beside them that a run may write."""
    beside = [
        path.with_name(f"{path.stem}_{table}{suffix}")
        for path in outputs
        if path.suffix
        for table in _outputs.ALL_TABLES
        for suffix in (path.suffix, ".csv")
    ]
    return outputs + beside


def with_min_length(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with `--min-length` as a number if it is digits alone; else it is a duration."""
    length = settings.get("min_length", "")
    return settings | {"min_length": int(length)} if length.isdecimal() else settings


def _roles(columns: Sequence[str]) -> dict[str, Any]:
    """The options `--column ROLE=NAME` as `columns=`.

    Digits are a position, and nothing is None. Several columns for the track become a list.
    """
    given: dict[str, list[str | int | None]] = {}
    for text in columns:
        role, equals, name = text.partition("=")
        if not equals:
            raise ValueError(
                f"--column takes ROLE=NAME, such as x=PosX or value=pulse; got {text!r}."
            )
        column = int(name) if name.isdecimal() else name
        given.setdefault(role.strip().lower(), []).append(None if name == "" else column)

    roles: dict[str, Any] = {}
    for role, names in given.items():
        distinct = list(dict.fromkeys(names))
        if len(distinct) > 1 and (role != "track" or None in distinct):
            shown = " and ".join(f"{role}={'' if name is None else name}" for name in distinct)
            raise ValueError(f"--column has {shown}. Only a track can be named by several columns.")
        roles[role] = distinct if len(distinct) > 1 else distinct[0]
    return roles
