"""conceal: map the reply back, so that nothing internal leaves (TS 33.501 5.9.2.3)."""

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.concealment.errors import failure_reports, foreign_problem
from nefgate.gateway.concealment.headers import conceal_headers
from nefgate.gateway.concealment.numbers import check_answer
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.concealment.view import View, outline
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.outbound import invalid_reply
from nefgate.policies.request import Kind

events = Events(__name__)

_ECHOED = (Kind.UE, Kind.GROUP)


class Conceal:
    def __init__(self, concealer: Concealer) -> None:
        self._concealer = concealer

    async def run(self, exchange: Exchange, reply: Reply, subscribers: Subscribers) -> Reply:
        concealer, af, api = self._concealer, exchange.af, exchange.operation.api
        view = concealer.view(subscribers, exchange.backend_path)
        view.sent = exchange.document
        exchange.incoming.subscribers = view.disclosed = set(exchange.identifiers.values())
        if af.pseudonyms:
            view.named = {
                outline(named.value) for named in exchange.named if named.kind is Kind.UE and named.value
            }
        else:
            view.echoes = {named.site.raw for named in exchange.named if named.kind in _ECHOED and named.site}
        headers = await conceal_headers(view, reply.headers)
        document = reply.document
        if reply.own_problem:
            return await _refuse(exchange, view, reply.own_problem, headers)
        if reply.status >= 400:
            if (document := failure_reports(reply)) is None:
                return await _refuse(exchange, view, foreign_problem(reply), headers)
            exchange.incoming.problem = foreign_problem(reply)
        elif reply.status >= 300:
            return self._redirect(exchange, reply.status, headers)
        if document is not None:
            document = await concealer.document(view, api, document)
            headers["content-type"] = "application/json"
        if exchange.operation.reveals and reply.status < 300:
            await check_answer(exchange, view, document)
        return Reply(reply.status, document, headers)

    def _redirect(self, exchange: Exchange, status: int, headers: dict[str, str]) -> Reply:
        """To the same path on another of the backend's hosts, a redirect would send the AF in a circle."""
        here = self._concealer.link(exchange.af, exchange.backend_path) or ""
        if status != 304 and headers.get("location", here).partition("?")[0] == here:
            events.warning(
                "backend %s answered %d to %s, with a redirect that was not followed: correct its `url`,"
                " or list the target under `redirects`",
                exchange.incoming.backend,
                status,
                exchange.operation.api.name,
            )
            raise invalid_reply("answered with a redirect to a place that the gateway does not serve")
        return Reply(status, headers=headers)


async def _refuse(exchange: Exchange, view: View, problem: Problem, headers: dict[str, str]) -> Reply:
    invalid = [(await view.text(pointer), await view.text(reason)) for pointer, reason in problem.invalid]
    kept = {name: value for name, value in headers.items() if name in ("allow", "retry-after")}
    if problem.status == 429:
        kept.setdefault("retry-after", "1")
    detail = await view.text(problem.detail)
    shown = exchange.incoming.problem = Problem(
        problem.status, problem.cause, detail, invalid=invalid, headers=kept, rule=problem.rule
    )
    return Reply.from_problem(shown)
