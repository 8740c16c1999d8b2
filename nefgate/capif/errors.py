"""A failure that concerns a CAPIF core, be it the embedded one or another."""


class CcfError(Exception):
    """The text is shown to the operator as it is, so it never holds a secret.

    After a call to a core, it names the step and the credential. `status` is None without an answer.
    """

    def __init__(self, message: str, status: int | None = None, *, sent: bool = True) -> None:
        super().__init__(message)
        self.status = status
        self.sent = sent

    @property
    def had_no_effect(self) -> bool:
        return not self.sent or 400 <= (self.status or 0) < 500
