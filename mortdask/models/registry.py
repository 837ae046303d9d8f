"""Models by name. Each is imported when it is first used."""

from importlib.metadata import EntryPoint, entry_points

from mortdask.errors import InputError, unknown_name
from mortdask.fitting.model import Model

ENTRY_POINT_GROUP = "mortdask.models"
# Each built-in model is given as "module:name" within this package. No user's may take these names.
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


def _entry_point(name: str) -> EntryPoint:
    """Return where a model is defined: in an installed package, or else in this one."""
    # Looking through the installed packages takes time, and none may take a reserved name.
    if name not in _RESERVED:
        installed = entry_points(group=ENTRY_POINT_GROUP)
        if name in installed.names:
            return installed[name]
    if name in _BUILT_IN:
        return EntryPoint(name, f"mortdask.models.{_BUILT_IN[name]}", ENTRY_POINT_GROUP)
    raise InputError(unknown_name("model", name, model_names()))


def find_model(name: str) -> Model:
    """Return the model of this name: a registered one, an installed one, or a built-in one."""
    if name in _registered:
        return _registered[name]
    entry_point = _entry_point(name)
    model = entry_point.load()
    if not isinstance(model, Model):
        raise InputError(f"the entry point {entry_point.value} is not a mortdask.Model")
    return model


def models_for_rates() -> list[str]:
    """Return the names of the built-in models that need no deaths and exposures."""
    return [name for name in _BUILT_IN if not find_model(name).needs_counts]
