import email
import email.policy
import socket
import sys
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from roadgrid.cycle.notification import Notification, NotifyTable, notify
from tests.cycle.site import recipe

RECORDER = (
    "import os, sys; print(sys.argv[1], *map(os.getenv, sys.argv[2:]), input(), file=open('told', 'a'))"
)


@pytest.fixture
def post():
    """A real SMTP server on loopback, which turns mail away while `is_full` is set."""
    box = SimpleNamespace(messages=[], is_full=False)

    async def receive(server, session, envelope):
        if box.is_full:
            return "452 No room"
        box.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as free:
        box.port = free.getsockname()[1]
    server = Controller(SimpleNamespace(handle_DATA=receive), "127.0.0.1", box.port, server_hostname="test")
    server.start()
    box.table = f"[notify.email]\nto = 'duty@example.org'\nhost = '127.0.0.1'\nport = {box.port}\n"
    yield box
    server.stop()


def test_success_is_told_once_by_mail_and_by_a_command_that_no_shell_reads(office, post, cli):
    command = [sys.executable, "-c", RECORDER, "$HOME;x", "ROADGRID_EVENT", "ROADGRID_MANIFEST"]
    path = recipe(office, f"[notify]\ncommand = {command!r}\n{post.table}")

    assert [cli("run", path).status for _ in range(2)] == [0, 0]

    [message], folder = post.messages, office / "products/202401120000"
    assert message["Subject"] == "roadgrid recipe 2024-01-12T00:00Z: complete, 1 product"
    assert (message["To"], str(folder) in message.get_content()) == ("duty@example.org", True)
    [line] = (office / "told").read_text().splitlines()
    assert line.startswith(f"$HOME;x success {folder / 'manifest.json'} The products of")


def test_failure_is_told_even_when_the_recipe_is_at_fault(office, post, cli):
    status = cli("run", recipe(office, post.table, keys="dealy = 4")).status

    [message] = post.messages
    assert (status, message["Subject"]) == (2, "roadgrid recipe FAILED")
    assert "Did you mean 'delay'?" in message.get_content()


def test_mail_that_did_not_go_is_sent_by_the_next_cycle(office, post, cli):
    path, post.is_full = recipe(office, post.table), True
    status, _, err = cli("run", path)
    assert (status, "No e-mail went through" in err, post.messages) == (3, True, [])

    post.is_full = False
    status, _, err = cli("run", path)

    assert (status, "correct air_temperature" in err, len(post.messages)) == (0, False, 1)


def test_a_password_never_goes_out_in_the_clear_and_faults_are_listed(post, tmp_path, monkeypatch):
    monkeypatch.setenv("WORD", "made up")
    server = {"to": "duty@example.org", "host": "127.0.0.1", "port": post.port, "starttls": True}
    settings = NotifyTable(
        on="failure",
        email=server | {"user": "duty", "password_from": "WORD"},
        command=[sys.executable, "-c", "raise SystemExit(4)"],
    )

    assert notify(settings, Notification("success", "", "", {}), folder=tmp_path) == []
    mail, command = notify(settings, Notification("failure", "", "", {}), folder=tmp_path)

    assert ("STARTTLS" in mail, "status 4" in command, post.messages) == (True, True, [])


def test_a_name_that_is_not_utf_8_is_told_with_its_byte_escaped(tmp_path):
    copy = "import sys; open('told.txt', 'wb').write(sys.stdin.buffer.read())"
    name = b"M\xf8n.csv".decode(errors="surrogateescape")
    notification = Notification("warning", name, f"Left out: {name}", {})

    faults = notify(NotifyTable(command=(sys.executable, "-c", copy)), notification, folder=tmp_path)

    assert faults == []
    assert (tmp_path / "told.txt").read_text() == r"Left out: M\xf8n.csv"
