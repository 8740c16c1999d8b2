import tempfile
import textwrap
from datetime import datetime
from pathlib import Path

from typer.testing import CliRunner

from nefgate.cli.policy import app
from nefgate.policies.decide import decide
from nefgate.policies.load import load_policy
from nefgate.policies.request import Content, Kind, Named, Request

TI, QOS, MONITORING = "3gpp-traffic-influence", "3gpp-as-session-with-qos", "3gpp-monitoring-event"
APIS = (TI, QOS, MONITORING, "3gpp-ueid")
CONFIG = Path(__file__).parents[2] / "config"


def policy(text):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "policy.yaml")
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        return load_policy(path, APIS)


def one_af(*keys, allow='[{apis: ["*"]}]'):
    """The AF `a`, whose invoker is `i`. Its first key is on line 5."""
    return policy(
        f"afs:\n  a:\n    invokers: [i]\n    allow: {allow}\n" + "".join(f"    {key}\n" for key in keys)
    )


def ask(policy, *named, method="POST", api=TI, invoker="i", expected=(), at=None, aliases=(), **facts):
    """Each of `named` is (kind, value) or (kind, value, pointer)."""
    content = Content([Named(Kind(kind), *rest) for kind, *rest in named], frozenset(map(Kind, expected)))
    time = datetime.fromisoformat(at).timestamp() if at else 0.0
    return decide(policy, Request(invoker, api, method, time=time, content=content, **facts), aliases=aliases)


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result
