"""A stand-in for S3 on loopback, which notes each request and can delay it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.request import ProxyHandler, build_opener
from urllib.request import Request as HttpRequest

BUCKET = "forecasts"


class Request(NamedTuple):
    method: str
    path: str
    query: str


@dataclass
class Server:
    """`delay` is the seconds that are added to each request."""

    port: int = 0
    delay: float = 0.0
    requests: list[Request] = field(default_factory=list)

    @property
    def environment(self) -> dict[str, str]:
        """The variables that send a client here, with dummy credentials."""
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "no_proxy": "127.0.0.1",
        }


@contextmanager
def s3_server() -> Iterator[Server]:
    """Give a running server that has the bucket `BUCKET`."""
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    server = Server()
    moto = create_backend_app("s3")

    def application(environ: dict[str, Any], start_response: Any) -> Any:
        request = Request(environ["REQUEST_METHOD"], environ["PATH_INFO"], environ["QUERY_STRING"])
        server.requests.append(request)
        if server.delay:
            time.sleep(server.delay)
        return moto(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    http = make_server("127.0.0.1", 0, application, threaded=True)
    server.port = http.port
    thread = threading.Thread(target=http.serve_forever, daemon=True)
    thread.start()
    try:
        new_bucket = HttpRequest(f"http://127.0.0.1:{server.port}/{BUCKET}", method="PUT")
        build_opener(ProxyHandler({})).open(new_bucket).close()
        yield server
    finally:
        http.shutdown()
        thread.join()
