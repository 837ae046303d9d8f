"""All that can be shown of the GPU path on a machine that has none."""

import inspect
import shlex
import shutil
import sys
from operator import attrgetter

import dask
import numpy as np
import pytest
from distributed import Client, Nanny, WorkerPlugin

import mortdask
from mortdask.execution.local import can_fork
from mortdask.execution.scheduler import add_fitting_workers, cuda_cluster_options
from mortdask.kernels import fused
from mortdask.kernels.cuda import CudaBuilder
from mortdask.kernels.gpu import device_problem
from mortdask.kernels.program import build
from mortdask.kernels.projection import MEASURES
from mortdask.kernels.recipe import make_recipe
from tests.kernels.host_cupy import HostCupy, RawKernel
from tests.kernels.support import DRAWS, ex_to_100, random_walk
from tests.support import ROOT, cli, counts, fitted, job, local_cluster, write_job

needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
EXTRA = "the extra `gpu` is not installed; `make test-gpu-extra` runs this"
CASES = [(kind, {}) for kind in mortdask.model_names()]
CASES += [("ch", {"as_published": True}), ("lee-carter", {"jump_off": "additive"})]
HOST = HostCupy()


@needs_compiler
@pytest.mark.parametrize(("kind", "options"), CASES)
def test_the_cuda_source_built_for_the_host_matches_numpy_and_the_cpu(kind, options, monkeypatch):
    projection = fitted(kind, **options)[1]
    monkeypatch.setitem(sys.modules, "cupy", HOST)
    ages, exact = ex_to_100(projection)
    device = fused.simulate(projection, DRAWS, ["ex"], ages, "gpu")
    cpu = fused.simulate(projection, DRAWS, ["ex"], ages, "cpu")
    assert np.abs(device.measures[0] - exact).max() < 0.001
    assert np.allclose(device.paths, cpu.paths, rtol=1e-3, atol=1e-3)
    assert np.array_equal(device.lowest >= 0, cpu.lowest >= 0)


@needs_compiler
@pytest.mark.parametrize(("free", "refused"), [(80_000, False), (10**9, True)])
def test_a_chunk_is_sized_to_the_memory_and_split_when_it_runs_out(free, refused, monkeypatch):
    arguments = fitted("lee-carter")[1], DRAWS, MEASURES, np.array([0, 20, 65, 80]), "gpu"
    monkeypatch.setitem(sys.modules, "cupy", HOST)
    whole = fused.simulate(*arguments)
    small = HostCupy(free, capacity=150_000)
    monkeypatch.setitem(sys.modules, "cupy", small)
    assert np.array_equal(fused.simulate(*arguments).measures, whole.measures)
    assert bool(small.refusals) == refused


@needs_compiler
def test_launches_that_do_not_fit_together_are_summarised_as_on_the_cpu(monkeypatch):
    projection = random_walk()
    launches = [
        fused.life_tables([projection], DRAWS, ["ex"], np.array(ages)) for ages in ([60], [70, 80])
    ]
    # This is room for the first launch alone, and for half of the second one's draws.
    monkeypatch.setitem(sys.modules, "cupy", HostCupy(free=60_000))
    on_gpu = fused.summarise(launches, [0.1, 0.9], "gpu")
    on_cpu = fused.summarise(launches, [0.1, 0.9], "cpu")
    for summary, expected in zip(on_gpu, on_cpu, strict=True):
        assert np.allclose(summary.statistics, expected.statistics, atol=1e-3)
        assert len(summary.invalid) == 0


@needs_compiler
def test_a_single_draw_that_does_not_fit_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", HostCupy(capacity=10))
    with pytest.raises(MemoryError):
        fused.simulate(random_walk(), DRAWS, ["ex"], np.array([60]), "gpu")


@pytest.mark.parametrize(("kind", "options"), CASES)
def test_nvrtc_compiles_every_kernel(kind, options):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason=EXTRA)
    source = build(CudaBuilder(), make_recipe(fitted(kind, **options)[1], MEASURES)).encode()
    for architecture in (b"sm_75", b"sm_80", b"sm_90"):
        program = nvrtc.nvrtcCreateProgram(source, b"kernel.cu", 0, [], [])[1]
        assert (
            nvrtc.nvrtcCompileProgram(program, 1, [b"--gpu-architecture=" + architecture])[0] == 0
        )
        assert nvrtc.nvrtcGetCUBINSize(program)[1] > 1000
        nvrtc.nvrtcDestroyProgram(program)


def test_cupy_has_what_the_launch_code_calls():
    cupy = pytest.importorskip("cupy", reason=EXTRA)
    pool = cupy.get_default_memory_pool()
    assert "free_bytes(self)" in pool.free_bytes.__doc__
    assert "free_all_blocks(self, stream=None)" in pool.free_all_blocks.__doc__
    assert cupy.RawKernel("source", "simulate").name == "simulate"
    assert "(self, grid, block, args" in cupy.RawKernel.__call__.__doc__
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert all(map(callable, attrgetter("cuda.runtime.memGetInfo", "cuda.is_available")(cupy)))


def test_dask_cuda_takes_our_options(tmp_path):
    dask_cuda = pytest.importorskip("dask_cuda", reason=EXTRA)
    from dask_cuda.cli import worker
    from distributed import LocalCluster

    taken = {
        name
        for kind in (dask_cuda.LocalCUDACluster, LocalCluster, Nanny)
        for name in inspect.signature(kind.__init__).parameters
    }
    assert cuda_cluster_options(2).keys() <= taken
    path = write_job(tmp_path / "job.toml", job())
    script = mortdask.submit(path, cluster=ROOT / "cluster/slurm-gpu.toml", dry_run=True)["worker"]
    (tmp_path / "logs/tls-TEMPORARY").mkdir(parents=True)
    for name in ("certificate.pem", "key.pem"):
        (tmp_path / "logs/tls-TEMPORARY" / name).touch()
    parsed = worker.make_context("worker", shlex.split(script.strip().splitlines()[-1])[3:]).params
    assert (parsed["resources"], parsed["nthreads"], parsed["scheduler"]) == (
        "GPU=1",
        2,
        "tls://SCHEDULER:PORT",
    )


@pytest.mark.parametrize(
    "arguments", [["--backend", "gpu"], ["--cluster", ROOT / "cluster/multi-gpu.toml"]]
)
def test_a_gpu_that_is_asked_for_and_absent_is_an_error(tmp_path, arguments):
    if not device_problem():
        pytest.skip("this machine has a GPU")
    done = cli("run", write_job(tmp_path / "job.toml", job()), *arguments)
    assert (done.exit_code, "a GPU was asked for, but CuPy" in done.stderr) == (2, True)
    assert not (tmp_path / "job.zarr").exists()


class Recorder(WorkerPlugin):
    def setup(self, worker):
        self.worker, worker.kinds = worker, set()
        if worker.state.total_resources:
            sys.modules["cupy"] = HostCupy()

    def transition(self, key, start, finish, **_):
        if finish == "executing":
            self.worker.kinds.add(key[0].partition("-")[0])


@needs_compiler
def test_chunks_go_to_the_workers_that_declare_a_gpu(tmp_path):
    tables = job(data={"sexes": ["female", "male"]}, forecast={"chunk_size": 25})
    # On a busy machine, the idle GPU worker would rightly take over a waiting fit.
    patient = dask.config.set({"distributed.scheduler.work-stealing": False})
    with patient, local_cluster(n_workers=1, resources={"GPU": 1}) as cluster:
        add_fitting_workers(cluster, 1)
        with Client(cluster, set_as_default=False) as client:
            client.wait_for_workers(2)
            client.register_plugin(Recorder())
            done = cli(
                "run",
                write_job(tmp_path / "job.toml", tables),
                "--scheduler",
                cluster.scheduler_address,
            )
            ran = dict(
                client.run(
                    lambda dask_worker: (bool(dask_worker.state.total_resources), dask_worker.kinds)
                ).values()
            )
    assert "backend: gpu" in done.stderr
    assert (ran[True], ran[False]) == ({"forecasts"}, {"fit"})
    on_cpu = mortdask.run(tables, tmp_path / "cpu", workers=1, backend="cpu")
    assert np.allclose(mortdask.open(tmp_path / "job.zarr").draws(), on_cpu.draws(), atol=0.001)


@pytest.fixture
def device(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", host := HostCupy())
    monkeypatch.setattr("mortdask.execution.placing.find_spec", lambda name: None)
    monkeypatch.setattr(RawKernel, "grids", [])
    return host


@needs_compiler
def test_scenarios_and_refits_share_a_launch_and_only_statistics_come_back(tmp_path, device):
    tables = job(
        {"lee-carter": {"bootstrap": 4}},
        data={"source": counts()},
        scenarios={"stress": {"stress": [-0.2, 0.1]}},
        forecast={"draws": 2000},
        output={"keep": "summary"},
    )
    done = cli("run", write_job_with_data(tmp_path, tables), "--workers", 1)
    assert "backend: gpu (the first GPU; dask-cuda would use them all)" in done.stderr
    assert RawKernel.grids == [(4, 4)]
    assert device.fetched < 0.01 * 3 * 2000 * 20 * 5 * 4
    results = mortdask.open(tmp_path / "job.zarr")
    on_cpu = mortdask.run(tables, tmp_path / "cpu", workers=1, backend="cpu")
    assert np.allclose(results.summary()["ex"], on_cpu.summary()["ex"], atol=1e-3)
    for measure, options in (("annuity_due", {"interest": 0.02}), ("median", {})):
        asked = {"cohort": 1920, "age": 95, "scenario": "baseline"} | options
        ours, theirs = (results.query(measure, backend=name, **asked) for name in ("gpu", "cpu"))
        assert ours["sd"].item() == pytest.approx(theirs["sd"].item(), rel=1e-3)
    assert len(RawKernel.grids) == 3


def write_job_with_data(folder, tables):
    tables["data"]["source"].to_csv(folder / "data.csv", index=False)
    return write_job(
        folder / "job.toml", tables | {"data": tables["data"] | {"source": "data.csv"}}
    )


def test_no_process_is_forked_once_cuda_may_have_started(device, monkeypatch):
    monkeypatch.setattr("threading.active_count", lambda: 1)
    assert not can_fork()
    monkeypatch.delitem(sys.modules, "cupy")
    assert can_fork()


def test_more_workers_than_devices_are_refused(tmp_path, device, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_cuda", object())
    with pytest.raises(mortdask.InputError, match=r"3 GPU workers .* there are 1 GPU"):
        mortdask.run(job(), tmp_path, cluster={"kind": "cuda"}, workers=3)
