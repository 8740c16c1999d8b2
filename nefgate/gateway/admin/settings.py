"""The `admin` section."""

from nefgate.files.fields import Host, Port, Secret, Section


class AdminSettings(Section):
    host: Host = "127.0.0.1"
    """The address of metrics, probes and the console. Plain HTTP."""
    port: Port = 9464
    """Its port."""
    password: Secret | None = None
    """The console's password. Off loopback, the console is closed without one."""
