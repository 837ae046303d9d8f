"""Refuse a life for which there are no rates somewhere between its age and its last payment."""

from mortdask.data.by_age import BaseTable
from mortdask.data.by_age.probabilities import OLD_ENOUGH
from mortdask.errors import InputError
from mortdask.valuation.mortality.cohorts import Cohorts
from mortdask.valuation.mortality.forecast import Forecast


def check_table_covers(table: BaseTable, cohorts: Cohorts, book_name: str) -> None:
    """Refuse a life that is too young for the base table, or is paid beyond its end."""
    covered = f"the base table covers ages {table.first_age}-{table.last_age}"
    is_closed = table.qx[-1] >= 1
    for age, years, row in zip(cohorts.ages, cohorts.years, cohorts.rows, strict=True):
        life = f"{book_name}, row {row}: a life is aged {age}"
        if age < table.first_age or (is_closed and age > table.last_age):
            raise InputError(f"{life}, and {covered}")
        if age + years - 1 > table.oldest_age:
            # The q of the age OLD_ENOUGH takes a life to the age after it.
            raise InputError(
                f"{life} and is paid beyond age {table.last_age}, but {covered}. It does not cover "
                f"the life: give a table that goes on to at least age {OLD_ENOUGH + 1}"
            )


def check_forecast_covers(forecast: Forecast, cohorts: Cohorts, year: int, book_name: str) -> None:
    """Refuse a life that is too young for the forecast, or needs rates after its last year."""
    if cohorts.ages[0] < forecast.ages[0]:
        raise InputError(
            f"{book_name}, row {cohorts.rows[0]}: a life is aged {cohorts.ages[0]}, and "
            f"{forecast.name} starts at age {forecast.ages[0]}"
        )
    years_of_rates = cohorts.years_of_rates(forecast.top_age)
    longest = years_of_rates.argmax()
    last_year = year + years_of_rates[longest] - 1
    if last_year > forecast.last_year:
        raise InputError(
            f"{book_name}, row {cohorts.rows[longest]}: a life aged {cohorts.ages[longest]} needs "
            f"rates up to {last_year}, and {forecast.name} ends in {forecast.last_year}; run the "
            f"job with until = {last_year}"
        )
