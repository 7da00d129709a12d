"""Telling people and programs how a cycle ended."""

import logging
import os
import socket
import subprocess
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, field_validator, model_validator

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import MINUTE
from roadgrid.options.base import Duration, Options, Several, option

log = logging.getLogger(__name__)

Event = Literal["success", "warning", "failure"]


def _check_address(text: str) -> str:
    if "@" not in text or not text.isprintable():
        raise InputError(f"{text!r} is not an e-mail address. Write it like duty@example.org.")
    return text


Address = Annotated[str, AfterValidator(_check_address)]


class EmailTable(Options):
    """``[notify.email]``: where e-mail goes."""

    to: Several[Address] = option(..., "ADDRESS", "The recipients.", min_length=1)
    sender: Address | None = option(None, "ADDRESS", "The sender's address.")
    host: str = option("localhost", "HOST", "The mail server.")
    port: int = option(25, "N", "The mail server's port.", ge=1, le=65535)
    starttls: bool = option(False, "", "Encrypt the connection. A login needs this.")
    user: str | None = option(None, "NAME", "The name to log in with.")
    password_from: str | None = option(
        None, "NAME", "The environment variable that holds the password, so that it stands in no file."
    )

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.user or self.password_from) and not (self.user and self.password_from and self.starttls):
            raise InputError("To log in, give user and password_from, and set starttls = true.")
        return self


class NotifyTable(Options):
    """``[notify]``: whom to tell, and of what."""

    on: Several[Event] = option(
        ("success", "warning", "failure"),
        "",
        "The events to notify. A warning is a complete run with warnings. A failure is any status but 0, "
        "or a problem while there is nothing to make.",
    )
    email: EmailTable | None = option(None, "TABLE", "Send an e-mail.")
    command: tuple[str, ...] = option(
        (),
        "WORD",
        "A program and its arguments, as a list that no shell reads. It runs in the recipe's folder.",
    )
    timeout: Duration = option(
        MINUTE, "DURATION", "How long to wait for the command, and for each answer of the mail server."
    )

    @field_validator("command", mode="before")
    @classmethod
    def _check_list(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise InputError('No shell reads this. Write a list of arguments, like ["./send.sh", "--all"].')
        return command


class Notification(NamedTuple):
    event: Event
    subject: str
    text: str
    #: For a command's environment, each with ROADGRID_ before its name.
    facts: dict[str, str]

    def with_warnings(self, warnings: list[str]) -> "Notification":
        lines = "".join(f"- {warning}\n" for warning in warnings)
        return self._replace(text=f"{self.text}\nWarnings:\n{lines}") if warnings else self


def notify(settings: NotifyTable, notification: Notification, *, folder: Path) -> list[str]:
    """Send the e-mail, and run the command in `folder`. Gives what went wrong; one never stops the other."""
    faults: list[str] = []
    if notification.event not in settings.on:
        return faults
    notification = notification._replace(
        subject=printable(notification.subject), text=printable(notification.text)
    )
    seconds = settings.timeout.total_seconds()
    if email := settings.email:
        try:
            _send_email(email, notification, seconds)
        except (OSError, ValueError) as error:
            faults.append(f"No e-mail went through {email.host}:{email.port}: {error}. Check [notify.email].")
    if settings.command:
        try:
            _run_command(settings.command, notification, folder, seconds)
        except (OSError, ValueError) as error:
            faults.append(f"The command {settings.command[0]} failed: {error}. Check notify.command.")
    for fault in faults:
        log.error(fault)
    return faults


def printable(text: str) -> str:
    """A file's name may hold bytes that are no UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _send_email(email: EmailTable, notification: Notification, seconds: float) -> None:
    import smtplib
    import ssl

    host = socket.gethostname()
    message = EmailMessage()
    message["From"], message["To"] = email.sender or f"roadgrid@{host}", ", ".join(email.to)
    message["Subject"], message["Date"] = notification.subject, formatdate()
    message["Message-ID"] = make_msgid(domain=host)
    message.set_content(notification.text)
    with smtplib.SMTP(email.host, email.port, local_hostname=host, timeout=seconds) as server:
        if email.starttls:
            server.starttls(context=ssl.create_default_context())
        if email.user and email.password_from:
            if email.password_from not in os.environ:
                raise ValueError(f"${email.password_from} is not set")
            server.login(email.user, os.environ[email.password_from])
        if refused := server.send_message(message):
            raise ValueError(f"the server refused {', '.join(refused)}")


def _run_command(command: tuple[str, ...], notification: Notification, folder: Path, seconds: float) -> None:
    facts = {"EVENT": notification.event, "SUBJECT": notification.subject} | notification.facts
    environment = os.environ | {f"ROADGRID_{name}": value for name, value in facts.items()}
    try:
        ended = subprocess.run(
            command, input=notification.text.encode(), stdout=2, cwd=folder, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"it had not ended after {seconds:g} s") from None
    if ended.returncode:
        raise ValueError(f"it ended with status {ended.returncode}")
