"""The figures of Wong and Tsui (2015)."""

from collections.abc import Iterator

from figure import Figure, figures

from mortdask import Results

NAMES = ("alpha1", "beta1", "gamma1", "alpha2", "beta2", "gamma2")
PARAMETERS = {
    ("female", 1950): (0.1727, 51.5717, 1.9846, 2.4654, 74.7828, 3.3658),
    ("female", 1980): (0.1937, 62.1946, 2.9868, 2.4856, 80.1749, 3.8695),
    ("male", 1950): (0.1863, 45.1764, 0.6798, 2.4753, 68.6514, 2.6966),
    ("male", 1980): (0.2334, 68.7373, 1.1517, 2.4590, 72.2218, 3.0281),
}
YEARS = (1950, 1960, 1970, 1980, 1990, 2000, 2005, 2010)
RSS = {"female": (136, 98, 76, 56, 41, 29, 26, 23), "male": (112, 76, 73, 44, 28, 20, 34, 39)}
# e0 in 2006 and 2010, and for CH in 2050.
CH = {"female": (80.38, 81.16, 90.29), "male": (75.33, 76.55, 95.47)}
LEE_CARTER = {"female": (80.28, 80.84), "male": (75.17, 75.74)}
LOGISTIC_E65 = {"female": (19.39, 19.71), "male": (16.77, 17.08)}
HOLDOUT = {"female": (0.064, 0.241), "male": (0.103, 0.376)}
RIDGE = (
    "Compounding each parameter's growth for 45 years magnifies small differences in where the "
    "first component lies on its flat ridge. This recipe is unsafe: see the `ch` model."
)
RELEASE = "The observed values here come from a later HMD release than the paper's."
UNSTATED = "The paper does not give the ARIMA orders or the fitted ages of its logistic model."


def compare(results: Results) -> Iterator[Figure]:
    for (sex, year), values in PARAMETERS.items():
        fitted = results.fit(model="ch-to-2010", sex=sex)["parameters"].sel(
            year=year, parameter=[*NAMES]
        )
        published = dict(zip(NAMES, values, strict=True))
        yield from figures(
            f"Tables 1-2, {sex} {year}: {{}}", published, fitted, 0.004, relative=True
        )
    for sex in RSS:

        def forecast(model: str, years: list[int], age: int = 0, sex: str = sex) -> list[float]:
            return list(results.query(model=model, sex=sex, year=years, age=age)["central"])

        rss = results.fit(model="ch-to-2010", sex=sex)["rss"].sel(year=[*YEARS])
        published = {year: value / 1e5 for year, value in zip(YEARS, RSS[sex], strict=True)}
        yield from figures(f"Tables 1-2, {sex} {{}}: RSS", published, rss, 0.00003)
        near, far = {2006: CH[sex][0], 2010: CH[sex][1]}, {2050: CH[sex][2]}
        yield from figures(
            f"Table 4, CH, {sex} e0 in {{}}", near, forecast("ch-published", [*near]), 0.1
        )
        yield from figures(
            f"CH, {sex} e0 in {{}}", far, forecast("ch-published", [2050]), reason=RIDGE
        )
        published = dict(zip(near, LEE_CARTER[sex], strict=True))
        yield from figures(
            f"Table 4, Lee-Carter, {sex} e0 in {{}}",
            published,
            forecast("lee-carter", [*near]),
            0.15,
        )
        published, ours = (
            dict(zip(near, LOGISTIC_E65[sex], strict=True)),
            forecast("shifting-logistic", [*near], 65),
        )
        yield from figures(
            f"Table 4, logistic, {sex} e65 in {{}}", published, ours, reason=UNSTATED
        )
        held_out = list(range(2006, 2011))
        observed = results.observed(sex=sex, year=held_out, age=0)["value"]
        errors = [
            (observed - forecast(model, held_out)).abs().mean()
            for model in ("ch-published", "lee-carter")
        ]
        published = dict(zip(("CH", "Lee-Carter"), HOLDOUT[sex], strict=True))
        yield from figures(
            f"Table 5, {{}}, {sex} holdout MAE of e0", published, errors, reason=RELEASE
        )
