"""Every service of the core that we call. A row's function is also its key in `CoreOptions`."""

from typing import NamedTuple


class ServiceRow(NamedTuple):
    nf_type: str
    name: str
    version: str

    @property
    def function(self) -> str:
        return self.nf_type.lower()


SERVICES = (
    ServiceRow("UDM", "nudm-sdm", "v2"),
    ServiceRow("UDM", "nudm-ee", "v1"),
    ServiceRow("UDM", "nudm-pp", "v1"),
    ServiceRow("UDR", "nudr-dr", "v2"),
    ServiceRow("BSF", "nbsf-management", "v1"),
    ServiceRow("PCF", "npcf-policyauthorization", "v1"),
    ServiceRow("PCF", "npcf-am-policyauthorization", "v1"),
    ServiceRow("PCF", "npcf-bdtpolicycontrol", "v1"),
    ServiceRow("PCF", "npcf-pdtq-policy-control", "v1"),
    ServiceRow("GMLC", "ngmlc-loc", "v1"),
    ServiceRow("NWDAF", "nnwdaf-eventssubscription", "v1"),
    ServiceRow("NWDAF", "nnwdaf-analyticsinfo", "v1"),
    ServiceRow("TSCTSF", "ntsctsf-time-sync", "v1"),
    ServiceRow("TSCTSF", "ntsctsf-asti", "v1"),
    ServiceRow("AANF", "naanf-akma", "v1"),
    ServiceRow("UCMF", "nucmf-provisioning", "v1"),
    ServiceRow("UPF", "nupf-gueip", "v1"),
)

HOME_NEF = ServiceRow("NEF", "nnef-ueid", "v1")
"""It belongs to another network, so its address is under `visitors` and our NRF gives no token for it."""
