"""Structured logging, for our messages and the libraries': JSON lines, or text for a terminal."""

import logging
import re
import sys
import threading
from contextvars import ContextVar
from types import TracebackType

import structlog
from structlog.typing import EventDict, Processor

from densecast_service.platform.settings import Settings

request_id: ContextVar[bytes | None] = ContextVar("request_id", default=None)

_OURS = "densecast_service"
# No message is written with a secret. These are for a key that a caller put in a path, and for libraries.
_KEY = re.compile(r"(dc_[0-9a-f]{12}_)[0-9a-f]+")
_PASSWORD = re.compile(r"(://[^\s:/@]*:)[^\s@]+(?=@)|(\bpassword ?= ?)\S+")
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

_log = logging.getLogger(__name__)
_add_extras = structlog.stdlib.ExtraAdder()


def start_logging(settings: Settings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    render: Processor = structlog.processors.JSONRenderer()
    if as_text:
        render = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            # The default one shows local variables.
            exception_formatter=structlog.dev.plain_traceback,
            pad_event_to=0,
            pad_level=False,
            sort_keys=False,
        )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.stdlib.add_log_level,
                _add_origin,
                structlog.contextvars.merge_contextvars,
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                _make_safe,
                render,
            ]
        )
    )
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Below a warning, the libraries write of every statement and every poll.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger(_OURS).setLevel(level)
    logging.captureWarnings(True)
    sys.excepthook = _log_crash
    threading.excepthook = lambda crash: _log_crash(crash.exc_type, crash.exc_value, crash.exc_traceback)


def without_keys(text: str) -> str:
    return _KEY.sub(r"\1***", text)


def _add_origin(logger: logging.Logger, method: str, event: EventDict) -> EventDict:
    record: logging.LogRecord = event["_record"]
    if record.name.startswith(_OURS):
        event = _add_extras(logger, method, event)
    if name := request_id.get():
        event["request_id"] = name.decode()
    return {**event, "logger": record.name, "pid": record.process}


def _make_safe(_logger: object, _method: str, event: EventDict) -> EventDict:
    return {name: _safe_text(value) if isinstance(value, str) else value for name, value in event.items()}


def _safe_text(text: str) -> str:
    """Without secrets, and without the characters that steer a terminal."""
    text = _PASSWORD.sub(r"\1\2***", without_keys(text))
    return _CONTROLS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _log_crash(_kind: object, error: BaseException | None, _traceback: TracebackType | None) -> None:
    if not isinstance(error, KeyboardInterrupt | SystemExit):
        _log.critical("An error went unhandled", exc_info=error)
