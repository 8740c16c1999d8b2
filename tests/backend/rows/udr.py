from tests.backend.rig import ONE, SLICE
from tests.backend.rows import GROUP, Row
from tests.harness import GPSI

NETWORK = {"dnn": "internet", "snssai": SLICE}
CHANNELS = {
    "news": {"srcIpv4Addr": "192.0.2.1", "multicastV4Addr": "233.252.0.1", "accStatus": "FULLY_ALLOWED"},
    "film": {"srcIpv6Addr": "2001:db8::1", "multicastV6Addr": "ff3e::1", "accStatus": "NO_ALLOWED"},
}
IPTV = {"afAppId": "tv", "multiAccCtrls": CHANNELS, "suppFeat": "0"}

ROWS = [
    Row(
        "/3gpp-iptvconfiguration/v1/video-co/configurations",
        "IptvConfigData",
        lambda url: [IPTV | NETWORK | {"gpsi": GPSI}, IPTV | {"exterGroupId": GROUP}],
        stored={"supi": ONE.supi, "afAppId": "tv", "multiAccCtrls": CHANNELS, **NETWORK},
        change={"multiAccCtrls": {"film": {"accStatus": "PREVIEW_ALLOWED"}}},
    ),
]
