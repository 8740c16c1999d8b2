"""A failure that concerns a CAPIF core, be it the embedded one or another."""


class CcfError(Exception):
    """The text is shown to the operator as it is, so it never holds a secret.

    After a call to a CAPIF core, it names the step and the credential. `status` is None without an answer.
    """

    def __init__(
        self, message: str, status: int | None = None, *, sent: bool = True, remedy: str | None = None
    ) -> None:
        super().__init__(f"{message}; {remedy}" if remedy else message)
        self.message = message
        self.status = status
        self.sent = sent
        self.remedy = remedy

    @property
    def had_no_effect(self) -> bool:
        return not self.sent or 400 <= (self.status or 0) < 500

    def with_remedy(self, remedy: str) -> "CcfError":
        """A remedy that it has already was chosen with more knowledge, and stays."""
        return CcfError(self.message, self.status, sent=self.sent, remedy=self.remedy or remedy)


class CertificateRefused(CcfError):
    """The CAPIF core, or the proxy in front of it, did not take our client certificate."""
