"""The chart of docs/performance.md."""

from collections.abc import Mapping

LABELS = {
    "haproxy": "HAProxy: token, scope, rate",
    "forged": "nefgate: a forged token",
    "create": "nefgate: a create",
    "redis": "nefgate: limits in Redis",
    "large": "nefgate: a million resources",
    "capif": "nefgate: with CAPIF",
    "callback": "nefgate: with a callback",
    "core": "nefgate: the core backend",
}
LEFT, WIDTH, ROW = 200, 420, 30


def draw(rates: Mapping[str, float]) -> str:
    top = max(rates[name] for name in LABELS)
    parts = ['<text x="12" y="24" font-weight="bold">Traffic Influence POSTs a second, on one core</text>']
    for row, (name, label) in enumerate(LABELS.items()):
        y, length = 42 + row * ROW, WIDTH * rates[name] / top
        colour = "#2563eb" if label.startswith("nefgate") else "#9ca3af"
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{label}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{length:.1f}" height="20" fill="{colour}"/>',
            f'<text x="{LEFT + length + 6:.1f}" y="{y + 15}">{rates[name]:,.0f}</text>',
        ]
    size = f'width="{LEFT + WIDTH + 70}" height="{48 + len(LABELS) * ROW}"'
    font = 'font-family="sans-serif" font-size="13" fill="#111827"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>'
    return "\n".join([head, f'<rect {size} fill="white"/>', *parts, "</svg>", ""])
