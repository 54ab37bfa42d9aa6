import hmac
import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from autotuner.config import load_config
from autotuner.errors import InputError
from autotuner.service.core import open_service
from tests.support.service import oven
from tests.support.virtual_time import NO_POOL, SharedClock, run_in_virtual_time


@pytest.fixture
def receiver(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.calls.append((server.status, body, self.headers["X-Autotuner-Signature"]))
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("HOOK_KEY", "key")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.status = [], 500
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_messages_are_signed_and_retried_across_a_restart_until_delivered(receiver, tmp_path):
    webhook = {"url": f"http://127.0.0.1:{receiver.server_port}/hook", "secret_env": "HOOK_KEY"}
    sticky = oven(simulate={"stiction": 3, "load_steps": [{"at": 0, "size": 1}]})
    config = {"service": {"webhook": webhook}, "loops": {"oven": oven(), "sticky": sticky}}

    async def two_lives():
        clock = SharedClock()
        async with open_service(config, tmp_path, clock=clock, pool=NO_POOL, pace=60) as service:
            run = await service.operations.start("oven", "erin")
            await clock.sleep(600)
            await service.operations.approve(run.id, "erin")
            receiver.status = 302
            await clock.sleep(1300)
            await service.operations.rollback("oven", "erin")
            await clock.sleep(60)
        receiver.status = 204
        clock.start += timedelta(minutes=15)
        async with open_service(config, tmp_path, clock=clock, pool=NO_POOL, pace=60) as service:
            await clock.sleep(1000)
            assert service.operations.store.outbox.waiting() == 0

    run_in_virtual_time(two_lives())
    delivered = [json.loads(body) for status, body, _ in receiver.calls if status == 204]
    assert sorted((message["event"], message["loop"]) for message in delivered) == [
        ("needs_person", "sticky"),
        ("proposal", "oven"),
        ("rollback", "oven"),
    ]
    assert 10 < len(receiver.calls) < 40  # the pauses grow
    for _, body, signature in receiver.calls:
        assert signature == f"sha256={hmac.new(b'key', body, 'sha256').hexdigest()}"


@pytest.mark.parametrize(
    "webhook", [{}, {"url": "ftp://127.0.0.1/"}, {"url": "http://a:b@127.0.0.1/"}]
)
def test_only_a_plain_web_address_is_taken(webhook):
    with pytest.raises(InputError, match=r"service\.webhook"):
        load_config({"service": {"webhook": webhook}})


async def test_a_missing_secret_stops_the_start(tmp_path):
    config = {"service": {"webhook": {"url_env": "NO_SUCH_HOOK"}}, "loops": {"oven": oven()}}
    with pytest.raises(InputError, match="NO_SUCH_HOOK"):
        await open_service(config, tmp_path).__aenter__()
