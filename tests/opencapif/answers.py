"""The four shapes of error that OpenCAPIF has. Only the texts that a client relies on are its own."""

from http import HTTPStatus

from tests.harness.servers import Answer


class Refusal(Exception):
    def __init__(self, answer):
        self.answer = answer


def problem(status, detail, *, with_status=True, param=None, content_type="application/json"):
    """From one of its services; or, labelled `text/plain`, from its proxy's role check."""
    body = {"title": HTTPStatus(status).phrase, "detail": detail, "cause": f"stand-in: {detail}"}
    if with_status:
        body["status"] = status
    if param:
        body["invalidParams"] = [{"param": param, "reason": detail}]
    return Refusal(Answer(status, body, {"content-type": content_type}))


def wrong_role():
    return problem(401, "this role may not call this", content_type="text/plain")


def not_the_owner():
    return problem(401, "this certificate does not own the resource", with_status=False)


def from_framework(status, detail):
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "detail": detail, "status": status}
    return Refusal(Answer(status, body, {"content-type": "application/problem+json"}))


def page(status, content_type="text/html", title=""):
    body = f"<html>{status} {title}</html>".encode()
    return Refusal(Answer(status, body=body, headers={"content-type": content_type}))


def failure(detail, cause):
    """A service caught an exception, and gives its text as the cause."""
    refusal = problem(500, detail)
    refusal.answer.json["cause"] = cause
    return refusal


def features(document, member="supportedFeatures", status=400):
    """The schemas make the member optional. OpenCAPIF does not."""
    if member not in document:
        raise problem(status, f"{member} is missing", param=member if status == 400 else None)
    return int(document[member], 16)


def created(document, path):
    """Its `Location` names the configured host and no port, so following it leads nowhere."""
    return Answer(201, document, {"location": f"https://capifcore.invalid{path}"})
