"""Models by name. Each is imported when it is first used."""

from importlib.metadata import EntryPoint, entry_points

from mortdask.errors import InputError, unknown_name
from mortdask.fitting.model import Model

ENTRY_POINT_GROUP = "mortdask.models"
_RESERVED = {
    "ensemble": "ensemble.model:MODEL",
    "lee-carter": "lee_carter:MODEL",
    "li-lee": "li_lee:MODEL",
    "differences": "differences:MODEL",
    "simple-projection": "simple_projection:MODEL",
    "ch": "ch:MODEL",
    "gompertz-makeham": "senescence:GOMPERTZ_MAKEHAM",
    "shifting-logistic": "senescence:SHIFTING_LOGISTIC",
    "dynamic-gompertz": "dynamic_gompertz:MODEL",
    "jam-jar": "jam_jar:MODEL",
    "heligman-pollard": "heligman_pollard:MODEL",
    "mixed-weibull": "mixed_weibull:MODEL",
    "vitality": "vitality.model:MODEL",
    "poisson-lee-carter": "age_period_cohort:POISSON_LEE_CARTER",
    "apc": "age_period_cohort:APC",
    "renshaw-haberman": "age_period_cohort:RENSHAW_HABERMAN",
    "cbd": "age_period_cohort:CBD",
    "m6": "age_period_cohort:M6",
    "m7": "age_period_cohort:M7",
    "m8": "age_period_cohort:M8",
    "plat": "age_period_cohort:PLAT",
}
# Users' programs may have models of their own under these names, and those come first.
_YIELDING = {
    "functional": "functional:FUNCTIONAL",
    "product-ratio": "functional:PRODUCT_RATIO",
    "apci": "apci:MODEL",
    "poisson-li-lee": "poisson_li_lee:MODEL",
    "common-age-effect": "common_age_effect:MODEL",
    "p-splines": "p_splines:MODEL",
    "compositional": "compositional:MODEL",
    "gompertz": "laws:GOMPERTZ",
    "kannisto": "laws:KANNISTO",
    "beard": "laws:BEARD",
    "perks": "laws:PERKS",
    "siler": "laws:SILER",
}
_BUILT_IN = _RESERVED | _YIELDING
_registered: dict[str, Model] = {}


def register(name: str, model: Model) -> None:
    """Make `model` available to jobs in this process as `kind = name`.

    Args:
        name: Its name. It may take the place of a model that yields; see docs/models.md.
        model: The model.

    Returns:
        Nothing.

    >>> terms = mortdask.AgePeriodCohort("log", period=["free", "free"])
    >>> mortdask.register("two-free-terms", mortdask.gapc_model(terms))
    """
    if name in _RESERVED:
        raise InputError(f"'{name}' is a built-in model; register yours under another name")
    _registered[name] = model


def model_names() -> list[str]:
    """List the models.

    Returns:
        The built-in ones, then registered ones, then those of installed packages.

    >>> mortdask.model_names()[:2]
    ['ensemble', 'lee-carter']
    """
    installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names)
    return list(dict.fromkeys([*_BUILT_IN, *_registered, *installed]))


def find_model(name: str) -> Model:
    if name in _registered:
        return _registered[name]
    if name not in _RESERVED and name in (installed := entry_points(group=ENTRY_POINT_GROUP)).names:
        point = installed[name]
    elif name in _BUILT_IN:
        point = EntryPoint(name, f"mortdask.models.{_BUILT_IN[name]}", ENTRY_POINT_GROUP)
    else:
        raise InputError(unknown_name("model", name, model_names()))
    model = point.load()
    if not isinstance(model, Model):
        raise InputError(f"the entry point {point.value} is not a mortdask.Model")
    return model


def models_for_rates() -> list[str]:
    return [name for name in _BUILT_IN if not find_model(name).needs_counts]
