"""The tables of a job file, other than models and scenarios."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mortdask.data.hints import Hints
from mortdask.measures.question import Question
from mortdask.settings import Settings, Several, Span, Whole, as_list

MAX_DRAWS = 10**9
_OLDEST_AGE = 130
# A smaller memory is a number that has lost its unit.
_LEAST_BYTES = 10**8
BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf")


def _not_empty(values: list[Any]) -> list[Any]:
    """Return the values without repeats, and refuse an empty list."""
    if not values:
        raise ValueError("expected at least one value")
    return list(dict.fromkeys(values))


def _keepable(name: str) -> str:
    """Return a measure's name, if one year's life table is enough to compute it."""
    question = Question.of(name)
    if not question.plain:
        raise ValueError(f"{name} depends on other years; ask for it with `mortdask query`")
    return question.name


def _ages(value: object) -> object:
    """Return None, "all", or the ages as a sorted list."""
    if value is None or value == "all":
        return value
    # A range may be too long to be made into a list.
    ages = value if isinstance(value, range) else as_list(value)
    if not ages or not all(type(age) is int and 0 <= age <= _OLDEST_AGE for age in ages):
        raise ValueError(f'expected "all" or a list of ages from 0 to {_OLDEST_AGE}, not {value!r}')
    return sorted(set(ages))


def _word(text: str) -> str:
    """Return a text that can stand unquoted in the header of a batch script."""
    if not text or not all(letter.isalnum() or letter in "_-.,:@/+=" for letter in text):
        raise ValueError(f"expected letters, digits and _-.,:@/+= only, not {text!r}")
    return text


def _line(text: str) -> str:
    """Return a text that cannot add a further line to a batch script."""
    if not text.isprintable():
        raise ValueError(f"expected one line of text, not {text!r}")
    return text


def _size(text: str) -> str:
    """Return an amount of memory, such as "8GB"."""
    from dask.utils import parse_bytes

    if parse_bytes(text) < _LEAST_BYTES:
        raise ValueError(f'expected a size with its unit, such as "8GB", not {text!r}')
    return text


Filled = AfterValidator(_not_empty)
Word = Annotated[str, AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_line)]
Size = Annotated[Line, AfterValidator(_size)]


class Data(Hints):
    """The table `[data]`: where the data are, how to read them, and which of them to fit."""

    source: Any = Field(description='a file, a folder, a list of them, or "sample"')
    populations: Annotated[Several[str], Filled] | None = Field(None, description="default: all")
    sexes: Annotated[Several[str], Filled] | None = Field(
        None, description="default: female and male"
    )
    years: Span | None = Field(None, description="first and last year to fit")
    ages: Span | None = Field(None, description="first and last age to fit")
    exclude_years: Several[Whole] = Field([], description="years that no model is fitted to")

    @property
    def hints(self) -> Hints:
        """Those of its keys that say how to read the files."""
        return Hints(**{key: getattr(self, key) for key in Hints.model_fields})


class Forecast(Settings):
    """The table `[forecast]`: how far to forecast, and with how many draws."""

    until: Whole | None = Field(None, description="the last year; a backtest alone needs none")
    draws: Whole = Field(10_000, ge=1, le=MAX_DRAWS, description="per forecast")
    seed: Whole = Field(0, description="of all random numbers")
    chunk_size: Whole | None = Field(None, ge=1, description="draws per shard; changes no result")


class Output(Settings):
    """The table `[output]`: where the results go, and which are kept."""

    store: Line | None = Field(None, min_length=1, description="a folder or URL; default: JOB.zarr")
    measures: Annotated[Several[Annotated[str, AfterValidator(_keepable)]], Filled] = Field(
        ["ex"], description="kept for each draw"
    )
    ages: Annotated[list[int] | Literal["all"] | None, BeforeValidator(_ages)] = Field(
        None, description='a list or "all"; default: 0, 20, 40, 65 and 80, where covered'
    )
    keep: Literal["draws", "summary"] = Field(
        "draws", description="whether draws are stored, or made again when asked for"
    )


class Backtest(Settings):
    """The table `[backtest]`: the past years from which the models forecast, to be scored."""

    origins: Annotated[Several[Whole], Filled] = Field(description="the last year of each refit")
    horizon: Whole = Field(ge=1, le=200, description="years forecast from each origin")


class Cluster(Settings):
    """The table `[cluster]`: where the tasks run."""

    kind: Literal[
        "auto", "threads", "processes", "scheduler", "cuda", "slurm", "pbs", "sge", "lsf"
    ] = Field("auto", description="where the tasks run")
    workers: Whole | None = Field(None, ge=1, description="local workers, GPUs, or batch jobs")
    backend: Literal["auto", "cpu", "gpu"] = Field("auto", description="where chunks are simulated")
    address: Line | None = Field(None, description="of an existing scheduler")
    cores: Whole = Field(1, ge=1, description="per batch job")
    memory: Size = Field("4GB", description="per batch job")
    gpus: Whole = Field(0, ge=0, description="per batch job; each gets a dask-cuda worker")
    walltime: Word = Field("01:00:00", description="of a worker job")
    driver_walltime: Word | None = Field(
        None, description="of the submitted run; default: walltime"
    )
    driver_memory: Size = Field("4GB", description="of the submitted run")
    queue: Word | None = Field(None, description="or partition")
    driver_queue: Word | None = Field(None, description="of the submitted run; default: queue")
    account: Word | None = Field(None, description="or project")
    directives: Several[Line] = Field([], description="further lines for worker jobs' headers")
    prologue: Several[Line] = Field([], description="shell commands run first, exactly as written")
    python: Line | None = Field(None, description="on the nodes; default: this interpreter")
    interface: Word | None = Field(None, description="the network between nodes, such as ib0")
    tls: bool = Field(True, description="encrypt and authenticate, with temporary credentials")
    logs: Line = Field("logs", description="a shared folder for logs and the credentials")

    @model_validator(mode="after")
    def _scheduler_has_an_address(self) -> Self:
        if self.kind not in ("auto", "scheduler") and self.address:
            raise ValueError('address needs kind = "scheduler"')
        if self.kind == "scheduler" and not self.address:
            raise ValueError('kind = "scheduler" needs an address')
        return self
