"""What the tests share: real gateway processes, mock servers, and skips that CI turns into failures."""

from tests.harness.gateway import AEF, GPSI, QOS, SUPI, TI, Gateway, influence
from tests.harness.launch import launch, run_nefgate
from tests.harness.needs import ROOT, need, shared
from tests.harness.servers import Answer, Upstream, eventually, free_port, serve_app

__all__ = [
    "AEF",
    "GPSI",
    "QOS",
    "ROOT",
    "SUPI",
    "TI",
    "Answer",
    "Gateway",
    "Upstream",
    "eventually",
    "free_port",
    "influence",
    "launch",
    "need",
    "run_nefgate",
    "serve_app",
    "shared",
]
