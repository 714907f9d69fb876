"""The ends of transfers that are large enough to be spliced."""

import os
import threading

from support.wire import request, response

TCP = {"protocol": "tcp"}


def test_bytes_after_a_large_response_never_answer_the_next_request(lb, origin):
    body = os.urandom(8_000_000)
    client = lb.connect().send(request() * 2)
    server = origin.accept()
    server.read_message()
    threading.Thread(target=server.send, args=[response(body=body) + response(body=b"forged")]).start()
    assert client.read_message().body == body

    origin.accept().answer(body=b"real")

    assert client.read_message().body == b"real"


def test_the_reset_of_a_client_that_is_not_being_read_is_noticed(origin, balancer):
    lb = balancer([origin], listener=TCP)
    client = lb.connect()
    assert client.send_until_blocked(1 << 30) < 1 << 30

    client.reset()

    lb.wait_for_metric("connections", 0)
    assert lb.metric("backend_failures_total") == 0
