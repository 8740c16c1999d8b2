"""How the gateway proves to an OAuth 2.0 server that it is one of its clients."""

from typing import Literal
from urllib.parse import quote_plus

from pydantic import SecretStr

AuthMethod = Literal["client_secret_basic", "client_secret_post"]


def signed_in(form: str, client_id: str, secret: SecretStr, method: AuthMethod) -> tuple[dict[str, str], str]:
    """The headers and the body of a POST of `form`."""
    from authlib.oauth2.auth import ClientAuth  # type: ignore[import-untyped]

    login = [client_id, secret.get_secret_value()]
    if method == "client_secret_basic":
        login = [quote_plus(text) for text in login]  # RFC 6749 2.3.1, which Authlib leaves to us
    headers = {"content-type": "application/x-www-form-urlencoded", "accept": "application/json"}
    _, headers, form = ClientAuth(*login, method).prepare("POST", "", headers, form)
    return headers, form
