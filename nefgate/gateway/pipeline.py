"""The life of a request on the public port."""

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.stages.authenticate import authenticate, identify
from nefgate.gateway.stages.authorize import authorize, authorize_named
from nefgate.gateway.stages.conceal import conceal
from nefgate.gateway.stages.forward import forward
from nefgate.gateway.stages.inspect import inspect
from nefgate.gateway.stages.limit import limit, limit_content, release
from nefgate.gateway.stages.match import match
from nefgate.gateway.stages.translate import translate


async def handle(exchange: Exchange) -> Reply:
    """Each stage returns, or ends the request by raising a `Problem`. Either way, `app.py` records it."""
    try:
        match(exchange)
    except Problem:
        await identify(exchange)  # a stranger is not told which paths exist
        raise
    await authenticate(exchange)
    await authorize(exchange)
    try:
        await limit(exchange)
        with exchange.gateway.capacity.afs.place(exchange.af.id):
            await inspect(exchange)
            await authorize_named(exchange)
            await limit_content(exchange)
            await translate(exchange)
            reply = await forward(exchange)
            return await conceal(exchange, reply)
    finally:
        await release(exchange)
