"""The figures of Mayhew and Smith (2016)."""

from collections.abc import Iterator

from figure import Figure, figures

from mortdask import Results

BANDS = ("60-70", "70-80", "80-90", "90-100")
COMPLETED = {
    ("male", 1950): (8.6, 5.0, 1.4, 0.1),
    ("male", 1980): (8.8, 5.5, 1.8, 0.2),
    ("male", 2010): (9.5, 7.6, 4.1, 0.9),
    ("female", 1950): (9.2, 6.4, 2.3, 0.2),
    ("female", 1980): (9.4, 7.2, 3.6, 0.6),
    ("female", 2000): (9.6, 7.9, 4.6, 1.1),
}
ROUNDED = "The paper prints its coefficients too roughly to recover its forecast at the older ages."


def _by_band(*values: float) -> dict[object, float]:
    return dict(zip(BANDS, values, strict=True))


def compare(results: Results) -> Iterator[Figure]:
    for (sex, year), values in COMPLETED.items():
        ours = results.observed("band_completed", year, sex=sex)["value"][:4]
        yield from figures(f"Table XX.1, {sex} {year}: {{}}", _by_band(*values), ours, 0.1)
    fit = results.fit(sex="male")
    yield from figures(
        "R², male {}", _by_band(0.995, 0.995, 0.989, 0.974), fit["band_r_squared"][:4], 0.002
    )
    ours = results.query("band_available", sex="male", year=2030)["central"][:4]
    published = _by_band(0.2, 0.9, 2.7, 6.8)
    yield from figures("Table XX.4, male 2030: available in {}", published, ours, reason=ROUNDED)
    yield from figures(
        "Refitted quadratics, male 2030: {}", _by_band(9.81, 9.13, 7.18, 2.50), 10 - ours, 0.02
    )
