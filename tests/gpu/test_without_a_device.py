"""All that can be shown of the GPU path on a machine that has none."""

import inspect
import shlex
import shutil
import sys
from operator import attrgetter

import numpy as np
import pytest
from distributed import Client, Nanny, WorkerPlugin

import mortdask
from mortdask.engine.clusters import cuda_cluster_options
from mortdask.kernels import fused
from mortdask.kernels.cuda import CudaBuilder
from mortdask.kernels.gpu import device_problem
from mortdask.kernels.plan import make_plan
from mortdask.kernels.program import build
from mortdask.kernels.projection import MEASURES
from tests.gpu.host_cupy import HostCupy
from tests.numerics.test_kernels import DRAWS, exact_table
from tests.support import ROOT, cli, fitted, job, local_cluster, write_job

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
    ages = projection.ages[projection.ages <= 100]
    device, cpu = (
        fused.simulate(projection, DRAWS, ["ex"], ages, backend) for backend in ("gpu", "cpu")
    )
    assert np.abs(device.measures[0] - exact_table(projection)["ex"][:, : len(ages)]).max() < 0.001
    assert np.allclose(device.paths, cpu.paths, rtol=1e-3, atol=1e-3)
    assert np.array_equal(device.lowest >= 0, cpu.lowest >= 0)


@needs_compiler
@pytest.mark.parametrize(("free", "refused"), [(80_000, False), (10**9, True)])
def test_a_chunk_is_sized_to_the_memory_and_split_when_it_runs_out(free, refused, monkeypatch):
    arguments = fitted("lee-carter")[1], DRAWS, MEASURES, np.array([0, 20, 65, 80]), "gpu"
    monkeypatch.setitem(sys.modules, "cupy", HOST)
    whole = fused.simulate(*arguments)
    monkeypatch.setitem(sys.modules, "cupy", small := HostCupy(free, capacity=150_000))
    assert np.array_equal(fused.simulate(*arguments).measures, whole.measures)
    assert bool(small.refusals) == refused


@pytest.mark.parametrize(("kind", "options"), CASES)
def test_nvrtc_compiles_every_kernel(kind, options):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc", reason=EXTRA)
    source = build(CudaBuilder(), make_plan(fitted(kind, **options)[1], MEASURES)).encode()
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
    with local_cluster(n_workers=1) as cluster:
        cluster.new_spec = cluster.new_spec | {
            "options": cluster.new_spec["options"] | {"resources": {"GPU": 1}}
        }
        cluster.scale(2)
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
    assert "chunk" in ran[True] - ran[False]
    on_cpu = mortdask.run(tables, tmp_path / "cpu", workers=1, backend="cpu")
    assert np.allclose(mortdask.open(tmp_path / "job.zarr").draws(), on_cpu.draws(), atol=0.001)
