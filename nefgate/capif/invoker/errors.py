"""What an invoker's steps raise."""


class InvokerError(Exception):
    """A step failed. The text names the step and the reason, and holds no secret."""

    def __init__(self, message: str, status: int | None = None, *, sent: bool = True) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, if a server refused."""
        self.sent = sent
        """False if the request certainly did not arrive."""


class OutdatedDiscovery(InvokerError):
    """The CAPIF core no longer has an API at the AEF where it was discovered. The folder has the new list."""
