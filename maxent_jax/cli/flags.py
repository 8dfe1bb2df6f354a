"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _in(panel: str) -> Any:
    def option(*names: str, help: str, **more: Any) -> Any:
        return typer.Option(*names, help=help, rich_help_panel=panel, **more)

    return option


_data, _model, _output, _compute = map(_in, ("Data", "Model", "Output", "Computing"))

File = Annotated[
    str | None,
    typer.Argument(
        metavar="FILE",
        help="Prices or returns: CSV, a workbook, JSON, Parquet, or - for standard input.",
    ),
]
Example = Annotated[bool, _data("--example", help="Use the ECB's EUR/USD series in place of FILE.")]
Files = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="FILE...",
        help="One wide or long file, a file or a sheet for each asset, a file for each day, or a "
        "folder of those.",
    ),
]
BookFiles = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="POSITIONS PRICES...",
        help="A file of positions; and then files or folders of prices, yields and exchange rates.",
    ),
]
Universe = Annotated[
    list[str] | None,
    typer.Argument(metavar="FILE...", help="Files or folders: one for each series, long or wide."),
]
Currencies = Annotated[bool, _data("--example", help="Use four ECB currencies in place of FILE.")]
Assets = Annotated[
    list[str] | None, _data(metavar="NAME", help="Use only this asset of FILE. Repeatable.")
]
Refused = Annotated[list[str] | None, typer.Option(hidden=True)]
"""An option of other commands, which this one takes only to say why it cannot be used."""
Column = Annotated[str | None, _data(help="The column's name, or its position from 1.")]
Kind = Annotated[
    str | None,
    _data(help="prices or returns, if it is not recognised; changes for differences of levels."),
]
Start = Annotated[str | None, _data(metavar="DATE", help="The first date, as 2020-01-31.")]
End = Annotated[str | None, _data(metavar="DATE", help="The last date.")]
DayFirst = Annotated[
    bool | None,
    _data(
        "--day-first/--month-first",
        help="How to read 01/02/2024, if the file cannot tell.",
        show_default=False,
    ),
]
Decimal = Annotated[str | None, _data(help="The decimal mark, if the file cannot tell.")]
Encoding = Annotated[str | None, _data(help="The text's encoding, if it is not recognised.")]
Sheet = Annotated[str | None, _data(help="The sheet of a workbook.")]
DateColumn = Annotated[str | None, _data(help="The column of dates, if the wrong one is chosen.")]
Keep = Annotated[
    str | None,
    _data(help="last or first: which value to use where a time is repeated, as in ticks."),
]
Splits = Annotated[
    list[str] | None,
    _data(
        metavar="adjust|keep|DATE",
        help="For jumps that look like splits; or a true split's DATE, or NAME=DATE. Repeatable.",
    ),
]
Timezone = Annotated[
    str | None, _data(metavar="ZONE", help="The zone of the times, such as Europe/Berlin.")
]
Select = Annotated[
    list[str] | None,
    _data(
        metavar="SYMBOL",
        help="The rows to read of a long-format file; or COLUMN=VALUE. Repeatable.",
    ),
]
Table = Annotated[str | None, _data(help="Which of several tables: its number, or its title.")]
Missing = Annotated[
    list[str] | None,
    _data(
        metavar="CODE",
        help="What else stands for no value. Repeatable. off keeps -999, and stray values.",
    ),
]
Origin = Annotated[
    str | None,
    _data(metavar="YEAR", help="Where day numbers count from: 1900, 1904, 1960 or 1970."),
]

_MEANS = "constant, zero, sample, har, volatility-in-mean, or with orders: ar(2), arma(1,1)."
_VARIANCES = (
    "Such as pretrained, qscore, garch, gjr, or with orders: garch(2,1). A wrong name lists them "
    "all. Quote a name that has brackets. A FILE.npz is the pretrained model with weights from "
    "train."
)
_DENSITIES = "normal, shannon, tsallis, kapur, t, skewt or ged."
_SHAPES = "constant, skew or full."
_REPEAT = " Repeat the option to compare several."
_RANGES = _REPEAT + " An order may be a range, as in (1-2,1-2)."
Mean = Annotated[str, _model(help=_MEANS)]
Variance = Annotated[str, _model(help=_VARIANCES)]
MarginVariance = Annotated[
    str | None,
    _model(help=_VARIANCES, show_default="pretrained, for daily data and no other model option"),
]
Density = Annotated[str, _model(help=_DENSITIES)]
Shape = Annotated[str, _model(help=_SHAPES)]
Means = Annotated[
    list[str] | None, _model("--mean", help=_MEANS + _RANGES, show_default="constant")
]
Variances = Annotated[
    list[str] | None, _model("--variance", help=_VARIANCES + _RANGES, show_default="garch")
]
Densities = Annotated[
    list[str] | None, _model("--density", help=_DENSITIES + _REPEAT, show_default="the first four")
]
Shapes = Annotated[
    list[str] | None, _model("--shape-dynamics", help=_SHAPES + _REPEAT, show_default="constant")
]
Prior = Annotated[
    list[str] | None,
    _model(metavar="daily", help="daily, or NAME=MEAN,SD for a normal prior. Repeatable."),
]
Season = Annotated[
    str | None, _model(help="day or week: a pattern in the volatility that repeats so often.")
]
Tick = Annotated[
    str | None,
    _model(help="Average each density over a tick: auto, its size as a return, or a column."),
]
Measure = Annotated[
    str | None,
    _model(
        metavar="COLUMN",
        help="A realised variance for qscore or realgarch; or range, from FILE's highs and lows. "
        "A portfolio takes only range, and reads it for each asset.",
    ),
]
InitialVariance = Annotated[str, _model(help="presample, sample or backcast.")]
Targeting = Annotated[
    bool, _model("--targeting", help="Set the unconditional variance to the sample's.")
]
HoldBack = Annotated[
    int | None, _model(help="How many first returns only feed the lags, and are not scored.")
]
Regimes = Annotated[int, _model(help="The number of Markov-switching regimes, up to 4.")]
RegimeCounts = Annotated[
    list[int] | None,
    _model("--regimes", help="The number of regimes, up to 4." + _REPEAT, show_default="1"),
]
Shared = Annotated[
    list[str] | None,
    _model(metavar="NAME", help="A parameter that all regimes share, or density. Repeatable."),
]
Covariate = Annotated[
    list[str] | None,
    _model(
        metavar="COLUMN,PERIOD,LAGS,DAYS",
        help="For midas: a column of FILE, or realised; week or month; how many; and the days "
        "until each is published. Those after COLUMN may be left off. Repeatable.",
    ),
]
Power = Annotated[
    float | None, _model(help="For figarch: the power of the volatility.", show_default="2")
]
MeanRegressor = Annotated[
    list[str] | None,
    _model(metavar="COLUMN", help="A column of FILE to put in the mean. Repeatable."),
]
VarianceRegressor = Annotated[
    list[str] | None,
    _model(metavar="COLUMN", help="A column of FILE to put in the variance. Repeatable."),
]
Stationary = Annotated[bool, _model(help="Keep the persistence at or below 1.")]
Fix = Annotated[
    list[str] | None, _model(metavar="NAME=VALUE", help="Hold a parameter at a value. Repeatable.")
]
Saved = Annotated[
    Path | None,
    _model("--model", metavar="SAVED", help="Use a model from --save, and fit nothing."),
]

Json = Annotated[bool, _output("--json", help="Print one JSON document.")]
Csv = Annotated[bool, _output("--csv", help="Print CSV.")]
Output = Annotated[
    Path | None, _output("--output", "-o", metavar="FILE.csv", help="Write the table as CSV.")
]
Force = Annotated[
    bool,
    _output(
        "--force",
        help="Let an output replace any file, unless the command reads it, by name or in a folder.",
    ),
]
Plot = Annotated[
    Path | None, _output(metavar="FILE", help="Write plots as .png, .pdf, .svg or .jpg.")
]
Report = Annotated[Path | None, _output(metavar="FILE.html", help="Write one self-contained page.")]
Save = Annotated[Path | None, _output(metavar="FILE", help="Save the result, for --model.")]

Levels = Annotated[
    list[float] | None,
    typer.Option(
        "--level",
        help="The chance of a lower return: 0.01 for the 99% VaR. One above 0.5 is the upper tail, "
        "and gives a warning. Repeatable.",
        show_default="0.01 and 0.05",
    ),
]
_stress = _in("Stress tests and weights")
Views = Annotated[
    list[str] | None,
    _stress(
        "--view",
        help='A view to stress by, such as "mean(USD) = -0.02". Tables, plots and pages then set '
        "the stressed figures beside the plain ones. Repeatable.",
    ),
]
ViewsFile = Annotated[
    Path | None,
    _stress(
        "--views",
        metavar="FILE",
        help="A text file with a view on each line. A line that begins with # is a comment.",
    ),
]
Reverse = Annotated[
    float | None,
    _stress(metavar="LOSS", help="Find the least stress under which this loss is expected."),
]
Entropy = Annotated[str, _stress(help="Of a stress: damped, shannon, or tsallis(2) and the like.")]
Optimise = Annotated[
    str | None,
    _stress(help="Choose the weights: shortfall for the least, or parity for equal parts in it."),
]
Bounds = Annotated[
    list[str] | None,
    _stress(
        metavar="LOW,HIGH",
        help="Of each weight that is chosen; or NAME=LOW,HIGH for one. Repeatable.",
        show_default="0 or more",
    ),
]
Budget = Annotated[float, _stress(help="What the weights that are chosen add up to.")]
Window = Annotated[int, typer.Option(help="Returns in each fit.")]
RefitEvery = Annotated[int, typer.Option(help="Steps between fits.")]
Expanding = Annotated[bool, typer.Option("--expanding", help="Keep every past return.")]
Calendar = Annotated[
    str | None,
    typer.Option(
        metavar="EXCHANGE",
        help="Whose holidays the days ahead skip, such as XNYS; or none.",
        show_default="found from the data",
    ),
]
Seed = Annotated[int, typer.Option(help="Seeds the simulation.")]
Device = Annotated[str | None, _compute(help="cpu, gpu or gpu:N.")]
Recursion = Annotated[str, _compute(help="auto, sequential or parallel.")]
Scheduler = Annotated[
    str | None, _compute(metavar="ADDRESS", help="A Dask scheduler to send the fits to.")
]
Cache = Annotated[bool, _compute(help="Keep compiled programs in the user's cache folder.")]
