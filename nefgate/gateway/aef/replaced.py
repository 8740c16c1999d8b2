"""Refusing a certificate that its invoker has replaced, and the tokens that were obtained with it.

Only nefgate's own CAPIF core says which certificate is an invoker's newest. With another, all pass.
"""

import asyncio
import logging

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import exposure
from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.gateway.aef.admission import Admission, unavailable
from nefgate.gateway.aef.inquiry import Inquiry
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.credentials import refusals
from nefgate.gateway.exchange import Caller

log = logging.getLogger(__name__)

RETRY_SECONDS = 5


class ReplacedCertificates:
    def __init__(
        self, link: CcfLink, admission: Admission, lookups: Lookups, inquiry: Inquiry, background: Background
    ) -> None:
        self._link = link
        self._admission = admission
        self._lookups = lookups
        self._inquiry = inquiry
        self._background = background
        self._reporting: set[str] = set()

    async def check(self, caller: Caller) -> None:
        access = self._admission.access(caller.invoker)
        if access.certificate is None or caller.certificate is None:
            return
        if access.certificate != caller.certificate:
            await self._confirm(caller)
            access = self._admission.access(caller.invoker)
        if access.renewing and caller.invoker not in self._reporting:
            self._reporting.add(caller.invoker)
            self._background.spawn(self._report_use(caller.invoker, caller.certificate))

    async def _confirm(self, caller: Caller) -> None:
        """The caller's certificate may be newer than the one we know of, so the CAPIF core is asked."""

        def is_newest() -> bool:
            return self._admission.access(caller.invoker).certificate == caller.certificate

        # The key holds the certificate, so that a refusal of the old one does not delay the new one.
        key = (caller.invoker, f"(certificate) {caller.certificate}")
        answered = await self._lookups.ask(key, None, is_newest)
        if not is_newest():
            raise _replaced(caller) if answered else unavailable()

    async def _report_use(self, invoker: str, certificate: str) -> None:
        """Until the CAPIF core learns that the new certificate arrived, the old one can still renew."""
        try:
            await exposure.report_certificate_use(self._link.client, invoker, certificate)
            await self._inquiry.invoker(invoker)
        except CcfError as error:
            log.warning("%s", error)
            await asyncio.sleep(RETRY_SECONDS)
        finally:
            self._reporting.discard(invoker)


def _replaced(caller: Caller) -> Problem:
    if caller.security_method == "OAUTH":
        detail = "The token was obtained with a certificate that has since been replaced. Get a new token."
        challenge = refusals.INVALID_TOKEN
    else:
        detail = "This certificate has been replaced at the CAPIF core. Connect again with the new one."
        challenge = refusals.CHALLENGE
    detail += " If the new certificate never reached you, renew again."
    return Problem(401, "CERTIFICATE_REPLACED", detail, headers=challenge)
