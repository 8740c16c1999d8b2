"""The lists that a policy holds, indexed so that a look-up does not depend on their length.

A grant asks `covers`, which is true only if the value is certainly in the list. A deny rule asks
`may_cover`, which is also true if some backend might read the value as one in the list. For example,
the DNN "ims." is not granted by `dnns: [ims]`, but a deny rule on `ims` refuses it. So an odd
spelling can get a request refused, but never allowed.
"""

from typing import Any, Protocol


class Matcher(Protocol):
    def covers(self, value: Any) -> bool: ...

    def may_cover(self, value: Any) -> bool: ...
