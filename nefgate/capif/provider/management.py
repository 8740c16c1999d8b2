"""The API management function: registering, renewing and deregistering (TS 29.222 8.9)."""

import asyncio
import base64
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from cryptography import x509

from nefgate.capif.certificates import CertificateError, load_certificate, load_key, make_csr, new_key
from nefgate.capif.errors import CcfError
from nefgate.capif.provider.client import CcfClient, Credential, segment
from nefgate.capif.provider.registration import Function, Registration, Role

REGISTRATIONS = "/api-provider-management/v1/registrations"
# Seconds. The CAPIF core has its CA sign before it answers. An answer that we hang up on is lost for good.
PATIENCE = 30.0


async def log_in(register: CcfClient, username: str, password: str) -> tuple[str, str | None]:
    """An onboarding token and the CAPIF core's CA, from OpenCAPIF's register service."""
    step = "get an onboarding token"
    basic = base64.b64encode(f"{username}:{password}".encode()).decode()
    credential = Credential(f"capif.username ({username}) and capif.password", f"Basic {basic}")
    try:
        document = (await register.call(step, credential, "GET", "/getauth")).json()
    except CcfError as error:
        if error.status != 404:
            raise
        remedy = "set capif.register_url to OpenCAPIF's register service, such as https://register:8084"
        raise error.with_remedy(remedy) from None
    if not isinstance(document, dict) or not isinstance(document.get("access_token"), str):
        raise register.nonsense(step, "the answer holds no access_token")
    authority = document.get("ca_root") or None
    try:
        if authority is not None:
            x509.load_pem_x509_certificates(authority.encode("ascii"))
    except (ValueError, AttributeError):
        raise register.nonsense(step, "ca_root is not a PEM certificate") from None
    return document["access_token"], authority


async def new_functions(name: str, roles: Collection[Role]) -> dict[Role, Function]:
    def make(role: Role) -> Function:
        key = new_key("rsa")
        return Function(key=key, csr=make_csr(key, f"{name}-{role}"))

    made = await asyncio.gather(*(asyncio.to_thread(make, role) for role in roles))
    return dict(zip(roles, made, strict=True))


async def register(client: CcfClient, draft: Registration, token: str, source: str) -> Registration:
    step = "register as a provider"
    if not (token.isascii() and token.isprintable()):
        raise client.nonsense(step, f"{source} holds characters that a header cannot carry", sent=False)
    credential = Credential(source, f"Bearer {token}")
    answer = await client.call(step, credential, "POST", REGISTRATIONS, _enrolment(draft), patience=PATIENCE)
    document = answer.json()
    if not isinstance(document, dict) or not isinstance(domain_id := document.get("apiProvDomId"), str):
        raise client.nonsense(step, "the answer holds no apiProvDomId")
    functions = await _certified(client, step, draft.functions, document)
    return draft.model_copy(update={"domain_id": domain_id, "functions": functions})


async def renew(client: CcfClient, registration: Registration, fresh: dict[Role, Function]) -> Registration:
    """Have new keys certified under the same ids. The CAPIF core may stop accepting the old ones at once."""
    step = f"renew the certificate of the {' and '.join(fresh)}"
    fresh = {role: each.model_copy(update={"id": registration.id_of(role)}) for role, each in fresh.items()}
    draft = registration.model_copy(update={"functions": registration.functions | fresh})
    answer = await client.call(
        step, "AMF", "PUT", _address(registration), _enrolment(draft), patience=PATIENCE
    )
    renewed = await _certified(client, step, fresh, answer.json())
    if any(each.certificate is None or each.id != fresh[role].id for role, each in renewed.items()):
        raise client.nonsense(step, "the answer holds no certificate for the same function id")
    return registration.model_copy(update={"functions": registration.functions | renewed})


async def use_certificate(client: CcfClient) -> None:
    """A CAPIF core may honour the AMF's old certificate until it sees the new one, which is otherwise idle.

    So put a question that changes nothing. Any answer will do, and a CAPIF core need not have the API.
    """
    with suppress(CcfError):
        query = {"api-invoker-id": client.id_of("AMF")}
        await client.call("query invocation logs", "AMF", "GET", "/logs/v1/apiInvocationLogs", query=query)


async def deregister(client: CcfClient, registration: Registration) -> None:
    await client.call("withdraw the registration", "AMF", "DELETE", _address(registration), tolerate=[404])


def _address(registration: Registration) -> str:
    return f"{REGISTRATIONS}/{segment(registration.domain_id or '')}"


def _enrolment(registration: Registration) -> dict[str, Any]:
    functions = []
    for role, function in registration.functions.items():
        information = {"apiProvPubKey": function.csr, "apiProvCert": function.certificate}
        details = {
            "apiProvFuncId": function.id,
            "apiProvFuncRole": role,
            "apiProvFuncInfo": f"{registration.name}-{role}",
            "regInfo": _present(information),
        }
        functions.append(_present(details))
    return _present(
        {
            "apiProvDomId": registration.domain_id,
            "apiProvDomInfo": registration.name,
            "apiProvFuncs": functions,
            "regSec": registration.secret,
            "suppFeat": "0",
        }
    )


def _present(members: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}


async def _certified(
    client: CcfClient, step: str, asked: dict[Role, Function], document: Any
) -> dict[Role, Function]:
    def read(role: Role) -> Function:
        try:
            details = next(each for each in document["apiProvFuncs"] if each["apiProvFuncRole"] == role)
            certificate = details.get("regInfo", {}).get("apiProvCert") or None
            function = Function(
                key=asked[role].key, csr=asked[role].csr, id=details["apiProvFuncId"], certificate=certificate
            )
            if (
                certificate
                and load_certificate(certificate).public_key() != load_key(function.key).public_key()
            ):
                raise CertificateError("it is for another key")
        except CertificateError as error:
            raise client.nonsense(step, f"the {role}'s certificate is unusable: {error}") from None
        except (StopIteration, KeyError, TypeError, AttributeError, ValueError):
            raise client.nonsense(step, f"the answer holds no {role} with an id") from None
        return function

    return await asyncio.to_thread(lambda: {role: read(role) for role in asked})
