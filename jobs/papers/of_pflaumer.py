"""The figures of Pflaumer, Life Table Forecasting with the Gompertz Distribution."""

from collections.abc import Iterator

from figure import Figure, figures

from mortdask import Results
from mortdask.models.dynamic_gompertz import closed_forms

TABLE_1 = {
    "female": {"ln_A": -7.67957, "c": 0.02877, "k_1900": 0.07174, "d": 0.0002261},
    "male": {"ln_A": -7.47289, "c": 0.01837, "k_1900": 0.06942, "d": 0.0001495},
}
TOLERANCES = {"ln_A": 0.005, "c": 0.05, "k_1900": 0.005, "d": 0.09}
E0 = {
    "female": {2000: 80.75, 2050: 86.79, 2100: 91.57},
    "male": {2000: 74.20, 2050: 79.08, 2100: 83.17},
}
FEMALES_2050 = {"e0": 86.79, "median": 88.79, "stationary_age": 44.25, "max_life_span": 115.38}
LIMITS = {"female": 127.2, "male": 122.9}
TOP_AGE = "This follows from c and d, which differ because the paper does not state its top age."


def compare(results: Results) -> Iterator[Figure]:
    for sex, published in TABLE_1.items():
        fit = results.fit(model="dynamic-gompertz", sex=sex)
        for name, value in published.items():
            yield Figure(
                f"Table 1, {sex}: {name}", value, float(fit[name]), abs(value) * TOLERANCES[name]
            )
        later = results.query(model="dynamic-gompertz", sex=sex, age=0, year=[2050, 2100])[
            "central"
        ]
        yield from figures(
            f"Table 2, {sex} e0 in {{}}", E0[sex], [fit["closed_e0"][-1], *later], 0.4
        )
        yield Figure(f"limit of e0, {sex}", LIMITS[sex], float(fit["e0_limit"]), reason=TOP_AGE)
    own = TABLE_1["female"]
    forms = closed_forms(own["ln_A"] - 150 * own["c"], own["k_1900"] + 150 * own["d"])
    name = "closed forms from Table 1, female 2050: {}"
    yield from figures(name, FEMALES_2050, [forms[key] for key in FEMALES_2050], 0.01)
    yield Figure(name.format("entropy"), 0.1090, forms["entropy"], 0.0001)
    published = {
        "median": 88.79,
        "stationary_age": 44.25,
        "max_life_span": 115.38,
        "old_age_dependency": 0.683,
    }
    ours = results.query([*published], model="dynamic-gompertz", sex="female", age=0, year=2050)[
        "central"
    ]
    yield from figures("measures of our fit, female 2050: {}", published, ours, reason=TOP_AGE)
