"""Give an AF its own callbacks back, wherever a backend repeats ours."""

from functools import partial
from typing import Any

import orjson

from nefgate.common.offload import by_size
from nefgate.gateway.notifications import options
from nefgate.gateway.notifications.callbacks import PATH, Callback, CallbackUrls, SocketUrls
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.resources.adoption import Sealed

_MARK = PATH.encode()


class Restorer:
    def __init__(self, callbacks: CallbackUrls, sockets: SocketUrls) -> None:
        self._callbacks = callbacks
        self._sockets = sockets

    async def reply(self, document: Any, af: str, issued: dict[str, Callback]) -> None:
        """`issued` holds the URLs that this very request made, which need no unsealing."""
        try:
            text = orjson.dumps(document)
        except orjson.JSONEncodeError:
            raise invalid_reply("answered with JSON that is nested too deeply") from None
        if issued or _MARK in text:
            await by_size(len(text), partial(self._restore_resources, document, af, issued))

    async def notification(self, document: Any, af: str) -> None:
        if _MARK in (text := orjson.dumps(document)):
            await by_size(len(text), partial(self._replace, document, af, {}))

    def unseal(self, document: Any) -> list[Sealed]:
        """For adopting a resource: put back every AF's callbacks, and say whose they were."""
        return [Sealed(each.subscription, each.af) for each in self._replace(document, None, {})]

    def _restore_resources(self, document: Any, af: str, issued: dict[str, Callback]) -> None:
        for resource in document if isinstance(document, list) else (document,):
            found = self._replace(resource, af, issued) or list(issued.values())
            if isinstance(resource, dict):
                for callback in found:
                    uri = callback.socket and self._sockets.make(callback.socket, af, callback.api)
                    options.show(resource, callback, uri)

    def _replace(self, document: Any, af: str | None, issued: dict[str, Callback]) -> list[Callback]:
        found = []
        holders = [document] if isinstance(document, dict | list) else []
        unseen = orjson.dumps(document).count(_MARK)
        for holder in holders:
            if unseen <= 0:
                break  # most callbacks are at the top, and then the rest need not be walked
            surplus = []
            for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
                if isinstance(value, str):
                    unseen -= value.count(PATH)
                    if PATH in value and (callback := issued.get(value) or self._callbacks.read(value)):
                        is_wanted = af is None or callback.af == af
                        if is_wanted:
                            found.append(callback)
                        if is_wanted and callback.url:
                            holder[key] = callback.url
                        else:
                            surplus.append(key)
                elif isinstance(value, dict | list):
                    holders.append(value)
            for key in reversed(surplus):
                del holder[key]
        return found
