"""The manual's nginx configuration, on loopback, in front of two servers."""

import http.client
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from http.cookies import SimpleCookie
from urllib.parse import urlsplit

import pytest

from benchmarks import browser as driver
from koopcore.parallel import SCHEDULER


@contextmanager
def nginx(folder, ports):
    program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Install nginx to test the proxy.")
    manual, port = (driver.ROOT / "docs" / "serving.md").read_text(), driver.free_port()
    site = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1]
    actual = {"8501": ports[0], "8502": ports[1], "8080": f"127.0.0.1:{port}"}
    site = re.sub("|".join(actual), lambda number: str(actual[number[0]]), site)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    log = f"log_format where '$request_method $upstream_addr'; access_log {folder}/log where;"
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} "
        f"http {{ {scratch} {log} {site} }}"
    )
    command = [program, "-p", folder, "-c", "nginx.conf", "-e", folder / "errors"]
    with subprocess.Popen(command) as process:
        try:
            while not driver.answers(port):
                assert process.poll() is None, (folder / "errors").read_text()
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def cookie_for(url, port, log):
    """That of a new visitor whom the proxy sends to this server."""
    for _ in range(100):
        connection = http.client.HTTPConnection(urlsplit(url).netloc)
        connection.request("GET", "/")
        response = connection.getresponse()
        response.read()
        connection.request("HEAD", "/")  # The first request is logged by now.
        connection.getresponse()
        if [line for line in log.read_text().split("\n") if "GET" in line][-1].endswith(str(port)):
            return SimpleCookie(response.getheader("Set-Cookie"))["koopcore"].value
    pytest.fail("The proxy never uses one of the servers.")


def test_an_upload_reaches_its_visitors_server_which_tells_of_a_lost_scheduler(
    visit, server, rates, tmp_path, monkeypatch
):
    with socket.socket() as nobody:  # It holds a port, and never answers.
        nobody.bind(("127.0.0.1", 0))
        monkeypatch.setenv(SCHEDULER, f"tcp://127.0.0.1:{nobody.getsockname()[1]}")
        with driver.serve() as other:
            ports, log = [urlsplit(each.url).port for each in (server, other)], tmp_path / "log"
            with nginx(tmp_path, ports) as url:
                cookies = [cookie_for(url, port, log) for port in ports]
                cookie = {"name": "koopcore", "value": cookies[1], "url": url}
                page = visit(url, storage_state={"cookies": [cookie], "origins": []})
                driver.upload(page, rates)
                assert (
                    "YIELD" in driver.wording(page)
                    and f"PUT 127.0.0.1:{ports[1]}" in log.read_text()
                )
                assert "slow work runs on this server" in driver.wording(page)
