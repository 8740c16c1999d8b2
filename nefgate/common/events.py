"""Events for the operator that traffic can cause, and that must therefore not flood the log."""

import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

QUIET_SECONDS = 60
MAX_KINDS = 256
MAX_ARGUMENT_LENGTH = 300
_OTHER_KINDS = "other"


@dataclass(slots=True)
class _Repeats:
    quiet_until: float
    suppressed: int = 0


class Events:
    """Use it as a logger: `events.warning("backend %s answered %d", name, status)`.

    An event is logged at once. Its repeats in the next minute are only counted, and the first one
    after that says how many there were. Events repeat if their message and arguments are equal.
    Give `key` to compare that in place of the arguments, when these hold a request id or the like.

    Never pass a token, a subscriber's identifier, a URL's path or text from a body.
    """

    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._log = logging.getLogger(name)
        self._clock = clock
        self._kinds: OrderedDict[Hashable, _Repeats] = OrderedDict()
        """The one that was logged longest ago comes first."""
        self._lock = threading.Lock()

    def info(self, message: str, *args: object, key: Hashable = None) -> None:
        self._emit(logging.INFO, message, args, key)

    def warning(self, message: str, *args: object, key: Hashable = None) -> None:
        self._emit(logging.WARNING, message, args, key)

    def error(self, message: str, *args: object, key: Hashable = None) -> None:
        self._emit(logging.ERROR, message, args, key)

    def exception(self, message: str, *args: object, key: Hashable = None) -> None:
        """An error with the type and the place of the exception that is being handled."""
        self._emit(logging.ERROR, message, args, key, traceback=True)

    def _emit(
        self, level: int, message: str, args: tuple[object, ...], key: Hashable, traceback: bool = False
    ) -> None:
        if not self._log.isEnabledFor(level):
            return
        args = tuple(arg if isinstance(arg, int | float) else str(arg)[:MAX_ARGUMENT_LENGTH] for arg in args)
        with self._lock:
            suppressed = self._admit((message, args if key is None else key))
        if suppressed is None:
            return
        text = message % args if args else message
        if suppressed:
            text += f" ({suppressed} more suppressed since the last such event)"
        self._log.log(level, "%s", text, exc_info=traceback)

    def _admit(self, kind: Hashable) -> int | None:
        """The number of repeats to report, or None if this one is to be suppressed too."""
        kinds, now = self._kinds, self._clock()
        if kind not in kinds and len(kinds) >= MAX_KINDS:
            oldest = next(iter(kinds))
            if kinds[oldest].quiet_until <= now:
                del kinds[oldest]
            else:  # ever new arguments must not get around the limit
                kind = _OTHER_KINDS
        repeats = kinds.get(kind)
        if repeats and repeats.quiet_until > now:
            repeats.suppressed += 1
            return None
        kinds[kind] = _Repeats(now + QUIET_SECONDS)
        kinds.move_to_end(kind)
        return repeats.suppressed if repeats else 0
