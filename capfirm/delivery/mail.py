"""Sends mail through the server of CAPFIRM_SMTP_URL."""

import os
import smtplib
import ssl
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from email.message import EmailMessage
from email.utils import format_datetime, parseaddr
from urllib.parse import unquote, urlsplit

from capfirm.delivery.errors import UndeliveredError
from capfirm.delivery.formats import ScheduleFile
from capfirm.digests import digest_of
from capfirm.plant.destinations import Destination, fill_in, mail_subject_pattern, mailboxes


def send(destination: Destination, file: ScheduleFile, mail_from: str) -> None:
    """Mail the file as an attachment."""
    schedule, recipients = file.schedule, mailboxes(destination.to)
    pattern = mail_subject_pattern(destination.to)
    subject = fill_in(pattern, schedule.plant, schedule.day, schedule.revision)
    message = new_message(mail_from, recipients, subject, schedule.published_at, file.identity)
    message.set_content(
        f"Attached is revision {schedule.revision} of the schedule of {schedule.plant} for "
        f"{schedule.day}. It replaces any earlier revision."
    )
    main_type, subtype = file.media_type.split("/")
    message.add_attachment(file.content, main_type, subtype, filename=file.name)
    if refusals := send_message(message, recipients, destination.time_limit_s):
        raise UndeliveredError("; ".join(refusals.values()))


def check(destination: Destination, _file: ScheduleFile, mail_from: str) -> str:
    (recipient,) = mailboxes(destination.to)
    with _session(destination.time_limit_s) as server:
        for address, offer in ((mail_from, server.mail), (recipient, server.rcpt)):
            code, reply = offer(address)
            if code not in (250, 251):
                raise UndeliveredError(_refusal(address, code, reply))
    return "the mail server takes mail for it"


def new_message(
    mail_from: str, recipients: Sequence[str], subject: str, written_at: datetime, identity: str
) -> EmailMessage:
    """Begin a mail. The same identity gives the same Message-ID, by which a repeat is known."""
    message = EmailMessage()
    message["Subject"], message["Date"] = subject, format_datetime(written_at)
    message["From"], message["To"] = mail_from, ", ".join(recipients)
    domain = parseaddr(mail_from)[1].partition("@")[2] or "localhost"
    message["Message-ID"] = f"<{digest_of([identity, subject, *recipients])[:32]}@{domain}>"
    return message


def send_message(
    message: EmailMessage, recipients: Sequence[str], time_limit_s: float
) -> dict[str, str]:
    """Hand the mail to the server, and say for each refused recipient why it was refused."""
    with _session(time_limit_s) as server:
        try:
            refused = server.send_message(message, to_addrs=list(recipients))
        except smtplib.SMTPRecipientsRefused as error:
            refused = dict.fromkeys(recipients, (421, b"the server closed")) | error.recipients
    return {address: _refusal(address, *answer) for address, answer in refused.items()}


def _refusal(address: str, code: int, reply: bytes) -> str:
    return f"the mail server refused {address} ({code} {reply.decode(errors='replace')})"


@contextmanager
def _session(time_limit_s: float) -> Iterator[smtplib.SMTP]:
    try:
        with ExitStack() as stack:
            server = _connect(stack, time_limit_s)
            yield server
            with suppress(OSError):  # the mail has been taken, however the server says goodbye
                server.quit()
    except OSError as error:
        raise UndeliveredError(f"{error}; check CAPFIRM_SMTP_URL") from None
    except ValueError:
        raise UndeliveredError(
            "check the addresses, and that CAPFIRM_SMTP_URL is like smtp://user:password@host:587"
        ) from None


def _connect(stack: ExitStack, time_limit_s: float) -> smtplib.SMTP:
    url = urlsplit(os.environ.get("CAPFIRM_SMTP_URL", ""))
    if url.scheme not in ("smtp", "smtps") or not url.hostname:
        raise ValueError("not an SMTP URL")
    tls = ssl.create_default_context()
    server: smtplib.SMTP
    if url.scheme == "smtps":
        server = smtplib.SMTP_SSL(url.hostname, url.port or 465, timeout=time_limit_s, context=tls)
    else:
        server = smtplib.SMTP(url.hostname, url.port or 25, timeout=time_limit_s)
    stack.enter_context(closing(server))
    server.ehlo_or_helo_if_needed()
    if url.scheme == "smtp" and url.username:
        server.starttls(context=tls)  # a password never travels in the clear
    elif url.scheme == "smtp" and server.has_extn("starttls"):
        # Local relays sign their own certificates, and the other choice is no encryption at all.
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        server.starttls(context=tls)
    server.ehlo_or_helo_if_needed()
    if url.username:
        server.login(unquote(url.username), unquote(url.password or ""))
    return server
