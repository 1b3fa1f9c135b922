"""Headless Chromium, driven through the DevTools protocol on a pipe."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from itertools import count

import pytest

FLAGS = (
    "--headless", "--remote-debugging-pipe", "--disable-gpu", "--disable-quic", "--no-first-run",
    "--disable-background-networking", "--disable-component-update", "--disable-sync",
)  # fmt: skip


@contextmanager
def opened(page, profile):
    """A function that sends one command to a tab that has loaded the page, and gives its result."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None or os.name != "posix":
        pytest.skip("this needs Chromium on the PATH, and a POSIX shell")
    words = [program, *FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    # Chromium reads its commands on descriptor 3, and answers on 4.
    shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", *words]
    with subprocess.Popen(shell, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as browser:
        messages, numbers, session = _messages(browser.stdout), count(1), {}

        def send(method, **parameters):
            command = {"id": next(numbers), "method": method, "params": parameters, **session}
            browser.stdin.write(json.dumps(command).encode() + b"\0")
            browser.stdin.flush()
            return next(each for each in messages if each.get("id") == command["id"])["result"]

        try:
            tab = send("Target.createTarget", url="about:blank")
            session |= send("Target.attachToTarget", **tab, flatten=True)
            send("Page.enable")
            send("Page.navigate", url=page.as_uri())
            next(each for each in messages if each.get("method") == "Page.loadEventFired")
            yield send
        finally:
            browser.terminate()


def _messages(stream):
    rest = b""
    while chunk := stream.read1():
        *whole, rest = (rest + chunk).split(b"\0")
        yield from map(json.loads, whole)
