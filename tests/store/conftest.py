import uuid

import pytest

from benchmarks.s3_server import BUCKET, s3_server
from tests.store.reading_once import read_each_source_once  # noqa: F401


@pytest.fixture(scope="module")
def s3():
    """A stand-in for S3 on loopback, to which this process's clients are sent."""
    import s3fs

    with s3_server() as server, pytest.MonkeyPatch.context() as patch:
        for name, value in server.environment.items():
            patch.setenv(name, value)
        # A client keeps the address that it first used.
        s3fs.S3FileSystem.clear_instance_cache()
        yield server
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def s3_url(s3):
    return f"s3://{BUCKET}/{uuid.uuid4().hex}"
