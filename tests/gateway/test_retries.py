import pytest

from nefgate.common.retries import LOST, Retries
from nefgate.gateway.state.store import StoreError

pytestmark = pytest.mark.anyio


async def test_writes_wait_in_order_and_none_is_lost_in_silence(caplog):
    made, down, before = [], True, LOST._value.get()

    def write(number):
        async def attempt():
            if down:
                raise StoreError
            made.append(number)

        return attempt

    retries = Retries(size=2)
    for number in range(4):
        retries.add("an owner", write(number))
    await retries.run()
    assert (made, LOST._value.get() - before) == ([], 2)
    assert caplog.text.count("further ones are lost, first an owner") == 1

    down = False
    await retries.run()
    assert made == [0, 1]

    down = True
    retries.add("a removal", write(4))
    await retries.stop()
    assert LOST._value.get() - before == 3
    assert "1 writes that the state store never took: a removal" in caplog.text
