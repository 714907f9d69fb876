"""python3-grpcio as client and server."""

import importlib.util
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest

from support.balancer import line
from support.http2 import Http2
from support.ports import free_port
from support.waiting import PATIENCE, wait_until

# Without these, grpcio would look for a proxy in the environment, and connect to addresses that it has seen.
CHANNEL = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1), ("grpc.enable_retries", 0)]


@pytest.fixture(scope="module")
def health(tmp_path_factory):
    """The messages of grpc.health.v1."""
    folder = tmp_path_factory.mktemp("proto")
    (folder / "health.proto").write_text("""
        syntax = "proto3";
        package grpc.health.v1;
        enum Status { UNKNOWN = 0; SERVING = 1; NOT_SERVING = 2; SERVICE_UNKNOWN = 3; }
        message HealthCheckRequest { string service = 1; }
        message HealthCheckResponse { Status status = 1; }""")
    protoc = [
        sys.executable, "-m", "grpc_tools.protoc", f"-I{folder}", f"--python_out={folder}", "health.proto"
    ]
    subprocess.run(protoc, check=True)
    spec = importlib.util.spec_from_file_location("health_pb2", folder / "health_pb2.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Service:
    def __init__(self, name, health):
        self.name, self.address = name, f"127.0.0.1:{free_port()}"
        self.failure, self.delay, self.cancelled = None, 0, threading.Event()
        self.statuses = {"": "SERVING", "shop": "SERVING"}

        def check(asked, context):
            service = health.HealthCheckRequest.FromString(asked).service
            if service not in self.statuses:
                context.abort(grpc.StatusCode.NOT_FOUND, "")
            return health.HealthCheckResponse(status=self.statuses[service]).SerializeToString()

        self.server = grpc.server(
            ThreadPoolExecutor(32),
            handlers=[
                grpc.method_handlers_generic_handler(
                    "grpc.health.v1.Health", {"Check": grpc.unary_unary_rpc_method_handler(check)}
                ),
                grpc.method_handlers_generic_handler(
                    "test",
                    {
                        "Unary": grpc.unary_unary_rpc_method_handler(self.unary),
                        "Split": grpc.unary_stream_rpc_method_handler(lambda text, _: iter(text.split())),
                        "Join": grpc.stream_unary_rpc_method_handler(lambda words, _: b" ".join(words)),
                        "Shout": grpc.stream_stream_rpc_method_handler(
                            lambda words, _: (word.upper() for word in words)
                        ),
                        "Wait": grpc.unary_stream_rpc_method_handler(self.wait),
                    },
                ),
            ],
        )
        self.server.add_insecure_port(self.address)
        self.server.start()

    def unary(self, text, context):
        context.set_trailing_metadata([("served-by", self.name)])
        if self.failure or text == b"refuse":
            context.abort(self.failure or grpc.StatusCode.PERMISSION_DENIED, "no")
        if self.delay:
            ended = threading.Event()
            context.add_callback(ended.set)
            ended.wait(self.delay)
        return text

    def wait(self, text, context):
        ended = threading.Event()
        context.add_callback(ended.set)
        context.add_callback(self.cancelled.set)
        if text:
            yield text
        ended.wait(PATIENCE)


@pytest.fixture
def services(health, cleanup):
    started = [Service(name, health) for name in "ab"]
    for service in started:
        cleanup.callback(service.server.stop, 0)
    return started


@pytest.fixture
def connect(balancer, cleanup):
    def start(backends, **settings):
        lb = balancer(backends, protocol="http2", **settings)
        return lb, cleanup.enter_context(grpc.insecure_channel(f"ipv4:127.0.0.1:{lb.port}", CHANNEL))
    return start


def failure_of(call):
    with pytest.raises(grpc.RpcError) as failure:
        call()
    return failure.value


def served_by(channel, deadline=PATIENCE):
    try:
        return dict(channel.unary_unary("/test/Unary").with_call(b"", deadline)[1].trailing_metadata())[
            "served-by"
        ]
    except grpc.RpcError:
        return None


def test_every_kind_of_call(services, connect):
    lb, channel = connect(services)
    large = bytes(3_000_000)

    assert channel.unary_unary("/test/Unary")(large, PATIENCE) == large
    assert list(channel.unary_stream("/test/Split")(b"a b c", PATIENCE)) == [b"a", b"b", b"c"]
    assert channel.stream_unary("/test/Join")(iter([b"a", b"b"]), PATIENCE) == b"a b"

    answered = threading.Semaphore()
    words = (word for word in (b"x", b"y", b"z") if answered.acquire(timeout=PATIENCE))
    assert [answered.release() or word for word in channel.stream_stream("/test/Shout")(words, PATIENCE)] == [
        b"X",
        b"Y",
        b"Z",
    ]
    assert {served_by(channel) for _ in range(4)} == {"a", "b"}
    assert (lb.metric("connections_total"), lb.metric("backend_failures_total")) == (1, 0)


def test_errors_and_trailers_only_replies_pass(services, connect):
    lb, channel = connect(services)

    refusal = failure_of(lambda: channel.unary_unary("/test/Unary")(b"refuse", PATIENCE))

    assert (refusal.code(), refusal.details()) == (grpc.StatusCode.PERMISSION_DENIED, "no")
    assert (
        failure_of(lambda: channel.unary_unary("/test/Nothing")(b"", PATIENCE)).code()
        == grpc.StatusCode.UNIMPLEMENTED
    )
    assert lb.metric("backend_failures_total") == 0


def test_a_cancellation_reaches_the_backend(services, connect):
    lb, channel = connect(services[:1])
    call = channel.unary_stream("/test/Wait")(b"first", PATIENCE)
    assert next(call) == b"first"

    call.cancel()

    assert services[0].cancelled.wait(PATIENCE)
    assert lb.metric("backend_failures_total") == 0


def test_our_own_errors_are_grpc_statuses(services, connect):
    _, channel = connect(services[:1], response_timeout="200ms")
    assert (
        failure_of(lambda: next(channel.unary_stream("/test/Wait")(b"", PATIENCE)))
        .details()
        .startswith("Gateway Timeout")
    )

    _, channel = connect([f"127.0.0.1:{free_port()}"])
    failure = failure_of(lambda: channel.unary_unary("/test/Unary")(b"", PATIENCE))
    assert (failure.code(), failure.details()) == (
        grpc.StatusCode.UNAVAILABLE,
        "Bad Gateway: the backend refused the connection",
    )


@pytest.mark.parametrize("status, listed", [
    ("UNAVAILABLE", None), ("INTERNAL", None), ("DATA_LOSS", None), ("UNKNOWN", ["unknown", 8]),
])
def test_a_failing_status_ejects_a_backend(services, connect, status, listed):
    services[1].failure = grpc.StatusCode[status]
    keys = {"fail_grpc_statuses": listed} if listed else {}
    lb, channel = connect(services, passive={"eject_for": "1h", **keys})

    wait_until(lambda: [served_by(channel)] and f"gRPC status {status}, on live" in lb.log, "the ejection")

    assert {served_by(channel) for _ in range(6)} == {"a"}


def test_a_status_that_is_not_listed_is_no_failure(services, connect):
    services[1].failure = grpc.StatusCode.INTERNAL
    lb, channel = connect(services, passive={"fail_grpc_statuses": []})

    assert {served_by(channel) for _ in range(20)} == {"a", None}
    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("how", ["its handler", "its process"])
def test_a_backend_that_hangs_is_blamed_for_expired_deadlines(services, connect, origin, how):
    services[1].delay = PATIENCE
    hung = services[1] if how == "its handler" else origin
    lb, channel = connect([services[0], hung], passive={"eject_for": "1h"})

    wait_until(lambda: [served_by(channel, 0.3)] and line(hung, "removed (") in lb.log, "the ejection")

    lb.wait_for_log("no response within the call's deadline of ")
    assert lb.metric("backend_failures_total", backend=hung.address, reason="timeout") >= 5


def test_a_tiny_deadline_gets_no_one_blamed(services, connect):
    services[1].delay = 0.04
    lb, channel = connect(
        services, passive={"fail_grpc_statuses": ["DEADLINE_EXCEEDED"]}, balance="round_robin"
    )
    assert {served_by(channel) for _ in range(10)} == {"a", "b"}

    assert None in {served_by(channel, 0.01) for _ in range(40)}

    assert lb.metric("backend_ejections_total") == 0


def test_a_deadline_that_the_peers_barely_meet_gets_no_one_blamed(services, connect):
    services[0].delay, services[1].delay = 0.15, 0.3
    lb, channel = connect(services)

    assert None in {served_by(channel, 0.2) for _ in range(16)}

    assert lb.metric("backend_failures_total") == 0


@pytest.mark.parametrize("balance", ["least_conn", "first"])
@pytest.mark.parametrize("ended_by", ["response_timeout", "deadline"])
def test_quiet_watches_eject_no_one(services, connect, balance, ended_by):
    timeout = "1m" if ended_by == "deadline" else "200ms"
    lb, channel = connect(services, balance=balance, response_timeout=timeout)
    assert None not in {served_by(channel, 1) for _ in range(10)}

    for _ in range(2):
        watches = [
            channel.unary_stream("/test/Wait")(b"", 0.3 if ended_by == "deadline" else PATIENCE)
            for _ in range(12)
        ]
        assert {watch.code() for watch in watches} == {grpc.StatusCode.DEADLINE_EXCEEDED}

    assert lb.connect().is_silent(1.2) and lb.metric("backend_ejections_total") == 0


def test_probes_ask_the_health_service(services, connect):
    a, b = services
    lb, _ = connect(services, health_check={"interval": "50ms", "service": "shop"})
    wait_until(lambda: lb.metric("backend_probes_total", result="success") > 4, "probes")

    a.statuses["shop"] = "NOT_SERVING"
    del b.statuses["shop"]

    lb.wait_for_log(f"{a.address} removed (3x fail): NOT_SERVING")
    lb.wait_for_log(f'{b.address} removed (3x fail): the backend does not know the service "shop"')
    lb.health_check = {"interval": "50ms", "type": "grpc"}
    assert lb.reload()
    lb.wait_for_metric("backend_healthy", 2)


def test_grpcio_goes_through_a_tcp_listener_with_alpn(services, balancer, ca):
    identity = ca.issue()
    tls = {"cert": identity.cert, "key": identity.key, "alpn": "h2"}
    lb = balancer(services[:1], listener={"protocol": "tcp", "tls": tls})
    credentials = grpc.ssl_channel_credentials(Path(ca.cert).read_bytes())

    with grpc.secure_channel(f"127.0.0.1:{lb.port}", credentials, CHANNEL) as channel:
        assert served_by(channel) == "a"


@pytest.mark.parametrize("code, status", [(8, "CANCELLED"), (2, "INTERNAL")])
def test_a_backends_reset_means_what_it_means_without_a_proxy(origin, connect, code, status):
    _, channel = connect([origin])
    call = channel.unary_unary("/test/Unary").future(b"", PATIENCE)

    Http2(origin.accept(), is_client=False).accept().abort(code)

    assert call.code().name == status


def test_pings_stay_within_what_the_server_allows(services, connect):
    lb, channel = connect(services[:1], response_timeout="100ms")
    watch = channel.unary_stream("/test/Wait")(b"first", 60)
    assert next(watch) == b"first"

    for _ in range(12):
        assert channel.unary_stream("/test/Wait")(b"", PATIENCE).code().name == "DEADLINE_EXCEEDED"

    assert watch.is_active()
