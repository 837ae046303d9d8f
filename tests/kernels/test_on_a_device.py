"""The GPU back end on a real device. Whoever has one runs these with `pytest -m gpu`."""

import numpy as np
import pytest

import mortdask
from mortdask.kernels import fused
from mortdask.kernels.gpu import device_problem
from tests.kernels.support import DRAWS, ex_to_100
from tests.support import fitted, job

PROBLEM = device_problem()
pytestmark = [pytest.mark.gpu, pytest.mark.skipif(bool(PROBLEM), reason=str(PROBLEM))]


@pytest.mark.parametrize("kind", mortdask.model_names())
def test_the_device_matches_float64(kind):
    projection = fitted(kind)[1]
    ages, exact = ex_to_100(projection)
    ex = fused.simulate(projection, DRAWS, ["ex"], ages, "gpu").measures[0]
    assert np.abs(ex - exact).max() < 0.001


def test_a_local_cuda_cluster_gives_the_cpus_draws(tmp_path):
    on_gpu, on_cpu = (
        mortdask.run(job(), tmp_path / backend, backend=backend) for backend in ("gpu", "cpu")
    )
    assert np.allclose(on_gpu.draws(), on_cpu.draws(), atol=0.001)
