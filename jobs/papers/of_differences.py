"""The figures of the paper on Lee-Carter in first differences."""

from collections.abc import Iterator

from figure import Figure, figures

from mortdask import Results

# Table 1, in ten-thousandths, for ages 0, 1-4, 5-9, ..., 85+.
MEANS = {
    "male": (340, 385, 354, 287, 127, 120, 146, 153, 134, 136, 130,
             126, 122, 113, 98, 96, 91, 84, 49),
    "female": (335, 399, 346, 299, 218, 258, 264, 240, 200, 183, 170,
               157, 148, 139, 130, 135, 132, 117, 61),
}  # fmt: skip
FULL = "differences-covariance=full-rates=observed"
OTHER_DATA = "The paper used another US series, and these tests are sensitive to its noise."
NARROWER = "Ours is narrower than the recalculation's, and the cause has not been found."
WRONG = "Table 4 does not follow from the paper's own Table 1, whose drifts give 80.3."


def compare(results: Results) -> Iterator[Figure]:
    for sex, means in MEANS.items():
        fit = results.fit(model=FULL, sex=sex)
        published = {int(age): -mean / 1e4 for age, mean in zip(fit["age"], means, strict=True)}
        yield from figures(
            f"Table 1, {sex}: mean change from age {{}}", published, fit["drift"], 0.004
        )
    tests = fit["chi_squared"].sel(structure=["factor-1", "factor-2"])
    published = {"Lee-Carter against one factor": 104.99, "one factor against two": 398.83}
    yield from figures("χ², {}", published, tests, reason=OTHER_DATA)
    rows = results.query(model=FULL, year=2050).set_index("sex")
    yield Figure("Table 4, male e0 in 2050", 84.79, rows["mean"]["male"], reason=WRONG)
    for sex, mean in (("male", 79.9), ("female", 85.4)):
        yield Figure(f"recomputed, {sex} e0 in 2050: mean", mean, rows["mean"][sex], 0.1)
    yield Figure("recomputed, male e0 in 2050: SD", 1.5, rows["sd"]["male"], 0.15)
    yield Figure("recomputed, female e0 in 2050: SD", 1.5, rows["sd"]["female"], reason=NARROWER)
    correlation = results.query(model=FULL, year=2050, versus="male")["correlation"][0]
    yield Figure("recomputed, correlation of the sexes", 0.9, correlation, 0.05)
