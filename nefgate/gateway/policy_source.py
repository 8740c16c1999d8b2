"""The policy in force."""

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prometheus_client import Gauge

from nefgate.files.errors import Fault, FileError
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.service import Service
from nefgate.policies import lint
from nefgate.policies.load import load_policy
from nefgate.policies.model import Policy

AFS = Gauge(
    "nefgate_policy_afs", "The number of AFs that the policy in force lists.", multiprocess_mode="livemax"
)


def policy_warnings(policy: Policy, catalogue: Catalogue) -> list[Fault]:
    to_af = {name for name, api in catalogue.apis.items() if api.to_af}
    return lint.warnings(policy, catalogue.apis.keys(), to_af)


class PolicySource(Service):
    current: Policy

    def __init__(self, path: Path, catalogue: Catalogue) -> None:
        self._path = path
        self._catalogue = catalogue
        self._faulty: list[Path] = []
        """Lists that a changed policy names, and that kept it from loading."""

    def load(self) -> None:
        self.current = self._read()

    def _read(self, earlier: Policy | None = None) -> Policy:
        return load_policy(self._path, self._catalogue.apis.keys(), earlier)

    async def start(self) -> None:
        AFS.set(len(self.current.afs))

    def watched(self) -> Sequence[Path]:
        return list(dict.fromkeys([self.current.path, *self.current.lists, *self._faulty]))

    async def reload(self) -> None:
        try:
            policy = await asyncio.to_thread(self._read, self.current)
        except FileError as error:
            self._faulty = [fault.path for fault in error.faults]
            raise
        self._faulty = []
        # YAML cut off between two lines is still YAML, and may have lost its deny rules.
        if self.current.closed and not policy.closed:
            message = "looks half-written: the policy in force ends with a `...` line and this one does not"
            raise FileError(Fault(policy.path, None, message))
        self.current = policy
        AFS.set(len(policy.afs))
        if policy.stale:
            raise FileError(*policy.stale)

    def warnings(self) -> list[Fault]:
        return policy_warnings(self.current, self._catalogue)

    def status(self) -> dict[str, Any]:
        policy = self.current
        return {
            "afs": len(policy.afs),
            "default_profile": policy.default is not None,
            "version": policy.version,
        }
