"""The core as a whole: a client for each function, and the services that `services.py` lists."""

from nefgate.gateway.backends.core.dialects import DIALECTS
from nefgate.gateway.backends.core.settings import CoreOptions, Function, Peer
from nefgate.gateway.backends.core.southbound.link import NfClient
from nefgate.gateway.backends.core.southbound.nrf import NrfClient
from nefgate.gateway.backends.core.southbound.service import NfService
from nefgate.gateway.backends.core.southbound.services import HOME_NEF, SERVICES


class Network:
    def __init__(self, options: CoreOptions, backend: str, own_url: str | None) -> None:
        self.options = options
        self.dialect = DIALECTS[options.dialect]
        functions: dict[str, Function] = {row.function: getattr(options, row.function) for row in SERVICES}
        peers: dict[str, Peer] = {**functions, "smf": options.smf} | (
            {"nrf": options.nrf} if options.nrf else {}
        )
        self.links = {name: NfClient(name, peer, self.dialect, options.scp) for name, peer in peers.items()}
        self.nrf = NrfClient(options.nrf, self.links["nrf"], backend, own_url) if options.nrf else None
        self.services: dict[str, NfService] = {}
        """By service name, such as `nudm-sdm`."""
        for row in SERVICES:
            function = functions[row.function]
            delegated = options.delegates_discovery and not function.direct
            self.services[row.name] = NfService(
                row, self.links[row.function], function.url, self.nrf, delegated
            )
        self.identifiers = self.services["nudm-sdm"]
        self.events = self.services["nudm-ee"]
        self.repository = self.services["nudr-dr"]
        self.bindings = self.services["nbsf-management"]
        self.policy = self.services["npcf-policyauthorization"]
        self.ue_addresses = self.services["nupf-gueip"]
        self.home_nefs: dict[str, NfService] = {}
        """By the `MCC-MNC` of a visitor's network."""
        for plmn, nef in options.visitors.items():
            if nef.url:
                link = self.links[f"nef-{plmn}"] = NfClient("nef", nef, self.dialect, options.scp)
                self.home_nefs[plmn] = NfService(HOME_NEF, link, nef.url, None, delegated=False)

    def addresses(self) -> set[str]:
        found = {peer.url for peer in (self.options.nrf, self.options.scp) if peer}
        for service in (*self.services.values(), *self.home_nefs.values()):
            found.update(
                [service.url] if service.url else (), service.discovery.known if service.discovery else ()
            )
        return found

    async def close(self) -> None:
        for link in self.links.values():
            await link.close()
