"""Which series a job fits together, and the mistakes that show once its data are known."""

import pytest

import mortdask
from mortdask.job.loading import load_cluster, load_job
from mortdask.job.plan import plan_job
from tests.support import job

EVERY_SERIES = {"populations": None, "sexes": None}


def plan(models=None, backtest=False, **tables):
    return plan_job(load_job(job(models, **tables)), backtest=backtest)


def pools(planned):
    return [[str(key) for key in group.pool] for group in planned.groups]


@pytest.mark.parametrize(
    ("joint", "expected"),
    [
        ("sexes", [["JPN/female", "JPN/male"], ["USA/female", "USA/male"]]),
        ("populations", [["JPN/female", "USA/female"], ["JPN/male", "USA/male"]]),
        ("all", [["JPN/female", "JPN/male", "USA/female", "USA/male"]]),
    ],
)
def test_joint_says_which_series_are_fitted_together(joint, expected):
    assert pools(plan({"ensemble": {"joint": joint}}, data=EVERY_SERIES)) == expected


def test_a_model_can_be_limited_to_some_of_the_jobs_series():
    limited = {"lee-carter": {"populations": "JPN", "sexes": ["men"]}}
    assert pools(plan(limited, data=EVERY_SERIES)) == [["JPN/male"]]


def test_a_series_that_cannot_be_fitted_is_kept_out_of_its_pool():
    # The Japanese sample has only every fifth year.
    planned = plan({"ensemble": {}}, data={"populations": None, "years": [2004, 2010]})
    assert pools(planned) == [["JPN/female"], ["USA/female"]]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"models": {"lee-carter": {"populations": "UK"}}}, "unknown population 'UK'"),
        ({"models": {"ensemble": {"bootstrap": 5}}}, "fitted jointly cannot be refitted"),
        ({"models": {"lee-carter": {"arima_order": [1, 1, 0]}}}, 'needs dynamics = "arima"'),
        ({"models": {"a/b": {"kind": "ch"}}}, "a label is a short name"),
        ({"models": {"ch": {}, "CH": {"kind": "ch"}}}, "used twice"),
        ({"scenarios": {"baseline": {"pace": 2}}}, "the baseline has no changes"),
        ({"scenarios": {"s": {"pace": [1, 1]}}}, "one or more different values"),
        ({"scenarios": {"s": {"stress": 0.1, "ages": [115, 120]}}}, "close at age 110"),
        ({"scenarios": {"s": {"stress": 0.1, "start": 2040}}}, "ends before it, in 2030"),
        ({"scenarios": {"s": {"target_ex": "absent.csv"}}}, "scenarios.s.target_ex"),
        ({"output": {"measures": ["band_completed"]}}, "with `mortdask query`"),
        ({"output": {"ages": [200]}}, "ages from 0 to 130"),
        ({"forecast": {"until": None}}, "forecast.until: this key is required"),
        ({"backtest": True}, "backtest: this table is required"),
    ],
)
def test_a_job_that_cannot_be_carried_out_is_refused_for_its_cause(tables, message):
    with pytest.raises(mortdask.InputError, match=message):
        plan(**tables)


def test_a_path_of_life_expectancy_below_the_models_first_age_is_refused():
    with pytest.raises(mortdask.InputError, match="gompertz-makeham starts at age 25"):
        plan({"gompertz-makeham": {}}, scenarios={"s": {"target_ex": {2030: 85}}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "scheduler"}, "needs an address"),
        ({"kind": "slurm", "address": "tcp://127.0.0.1:1"}, "address needs kind"),
        ({"memory": "4"}, "a size with its unit"),
        ({"queue": "long; short"}, "expected letters, digits"),
        ({"prologue": ["one\ntwo"]}, "one line of text"),
    ],
)
def test_a_cluster_profile_that_would_spoil_a_script_is_refused(keys, message):
    with pytest.raises(mortdask.InputError, match=message):
        load_cluster(keys)
