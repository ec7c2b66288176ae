"""An emulated network makes these runs take minutes, so none of them could pass by finishing."""

import contextlib
import io
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest
from helpers import COMMAND, DIGIT, MNIST, assert_close, normal, perceptron, reference, run

import packshare
from packshare import InferenceSession, _progress

SLOW = "1gbit,9000ms"
PATIENCE = 30


class Enough(Exception):
    pass


def test_other_threads_run_meanwhile():
    beats, stop = [], threading.Event()

    def beat():
        while not stop.wait(0.001):
            beats.append(None)

    def watch(fraction, activity):
        # With the GIL held during the wait, the other thread would get about one beat for each call.
        calls.append(len(beats))
        if len(calls) == 10:
            raise Enough

    calls, thread = [], threading.Thread(target=beat)
    thread.start()
    with pytest.raises(Enough):
        InferenceSession(perceptron(), parties=3, link=SLOW, progress=watch).run(None, normal(1, 4))
    stop.set()
    thread.join()
    assert calls[-1] - calls[0] > 50


def interrupt(code, *arguments):
    """Runs `code`, sends it SIGINT once it has printed a line, and gives the rest of its output."""
    command = [sys.executable, "-u", "-c", code, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            return child.communicate(timeout=PATIENCE)[0], child.returncode
        finally:
            child.kill()


def test_ctrl_c_stops_a_run():
    code = f"""import packshare, sys
session = packshare.InferenceSession(sys.argv[1], parties=3, link="{SLOW}", progress=False)
print("started")
session.run(None, sys.argv[2])"""
    output, status = interrupt(code, MNIST, DIGIT)
    assert output.endswith("KeyboardInterrupt\n") and status == -signal.SIGINT


def test_ctrl_c_stops_the_command():
    code = "from packshare.__main__ import main; print('started'); main()"
    assert interrupt(code, "demo", "--json", "--link", SLOW) == ("", -signal.SIGINT)


def test_ctrl_c_stops_a_query_to_silent_parties(tmp_path):
    run(*COMMAND, "cluster", "init", "--parties", 3, "--dir", tmp_path)
    with contextlib.ExitStack() as stack:
        silent = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        file, ports = tmp_path / "cluster.toml", (server.getsockname()[1] for server in silent)
        file.write_text(
            re.sub(r"127.0.0.1:\d+", lambda _: f"127.0.0.1:{next(ports)}", file.read_text())
        )
        code = """import packshare, sys
client = packshare.Client(*sys.argv[1:], deadline=3600)
print("started")
client.run("m", [1])"""
        output, _ = interrupt(code, file, tmp_path / "client.key")
        assert output.endswith("KeyboardInterrupt\n")
        assert select.select(silent, [], [], 0)[0], "the client never called"


def test_a_session_works_again_after_an_interruption():
    heard = []

    def watch(fraction, activity):
        heard.append((fraction, activity))
        if activity == "computing" and not stopped:
            stopped.append(True)
            raise Enough

    stopped, feeds = [], {"x": normal(1, 4)}
    session = InferenceSession(perceptron(), parties=3, link="1gbit,80ms", progress=watch)
    with pytest.raises(Enough):
        session.run(None, feeds)
    heard.clear()
    assert_close(session.run(None, feeds), reference(perceptron(), feeds))
    fractions = [fraction for fraction, activity in heard if activity == "computing"]
    assert fractions == sorted(fractions) and 0 <= fractions[0] < fractions[-1] <= 1


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_lines_elsewhere(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_BAR_DELAY", 0)
    monkeypatch.setattr(_progress, "_LINE_INTERVAL", 0)
    packshare.InferenceSession(perceptron(), parties=3, link="1gbit,80ms").run(None, normal(1, 4))
    text = stream.getvalue()
    assert "computing" in text
    assert ("\r[" in text, text.endswith(" \r"), "\n" in text) == (
        is_terminal,
        is_terminal,
        not is_terminal,
    )
