"""Random histories against a model: nothing passes that a new request for the same thing would not."""

import json
import random
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

from tests.backend.rig import Rig
from tests.harness import eventually, influence
from tests.notifications.support import MERGE, Nef, notify, policy, receiver
from tests.resources.support import FLEET, INFLUENCE, Live, replace_files

GROUP, ANY = f"extgroupid-{FLEET}", "any UE"
SUPIS = ["imsi-001010000000001", "imsi-001010000000002", "imsi-001010000000004"]
NUMBERS = ["msisdn-491700000001", "msisdn-491700000002", "msisdn-491700000004"]
EXTERNAL = ["extid-one@video.example", "extid-two@video.example", "extid-four@video.example"]
NAMES = [*NUMBERS, *EXTERNAL]
DNNS = ["internet", "ims"]
CHANGES = 9


class Model:
    def __init__(self):
        self.holders = dict(zip(NAMES, SUPIS * 2, strict=True))
        self.granted, self.denied, self.dnns, self.any_ue = [*NAMES, GROUP], [], DNNS, True

    def change(self, chance):
        """Returns the policy or the subscriber file that is now in force."""
        if chance.random() < 0.3:
            numbers = chance.choice([NUMBERS, chance.sample(NUMBERS, 3)])
            gone = chance.choice([*SUPIS, None, None])
            pairs = [*zip(numbers, SUPIS, strict=True), *zip(EXTERNAL, SUPIS, strict=True)]
            self.holders = {name: supi for name, supi in pairs if supi != gone}
            return {"subscribers": self.subscribers()}
        self.granted = [name for name in [*NAMES, GROUP] if chance.random() < 0.85]
        self.denied = chance.sample(NAMES, chance.choice([0, 1, 1]))
        self.dnns, self.any_ue = chance.choice([DNNS, DNNS, DNNS[:1]]), chance.random() < 0.7
        return {"rules": self.rules()}

    def rules(self):
        deny = [{"ues": self.denied}] if self.denied else []
        return policy(ues=self.granted, dnns=self.dnns, any_ue=self.any_ue, deny=deny)

    def subscribers(self):
        rows = [[supi, *(name.partition("-")[2] for name in self.names(supi))] for supi in SUPIS]
        return "supi,msisdn,external_id\n" + "".join(",".join(row) + "\n" for row in rows if row[1:])

    def names(self, supi):
        return [name for name, holder in self.holders.items() if holder == supi]

    def is_denied(self, supi):
        return any(name in self.denied for name in self.names(supi))

    def allows(self, target, dnn):
        """A new request."""
        if dnn not in self.dnns:
            return False
        if target == ANY:
            return self.any_ue and not self.denied
        if target == GROUP:
            return GROUP in self.granted
        return target in self.granted and target in self.holders and not self.is_denied(self.holders[target])

    def keeps(self, held):
        return self.allows(held.target, held.dnn) and self.holders.get(held.target) == held.supi

    def reports(self, held, supi):
        unknown = self.denied and not self.names(supi)
        return self.keeps(held) and not self.is_denied(supi) and not unknown


@dataclass
class Held:
    url: str
    callback: str
    target: str
    dnn: str
    supi: str | None


class Behind:
    """A gateway, and the way in which its backend takes a callback and reports to it."""

    def __init__(self, gateway, last_callback, send, *, changes_target):
        self.gateway, self.last_callback, self.send = gateway, last_callback, send
        self.changes_target = changes_target


@contextmanager
def behind_http(directory, model, state):
    def send(callback, supi, mark):
        notify(callback, {"subscribedEvent": "UP_PATH_CHANGE", "supi": supi, "targetDnai": mark})

    options = {"policy": model.rules(), "subscribers": model.subscribers(), "state": state}
    with Nef() as nef, Live(directory, nef, **options) as live:
        yield Behind(live, lambda: nef.last.json["notificationDestination"], send, changes_target=True)


@contextmanager
def behind_core(directory, model, state):
    """The simulated core. It has no UDM here, so the files alone say who a name is."""
    files = {"type": "file", "subscribers": "subscribers.csv", "groups": "groups.csv"}
    options = {"policy": model.rules(), "subscribers": model.subscribers(), "identities": files}
    with Rig(directory, options={"udm": {}}, state=state, **options) as rig:

        def send(callback, supi, mark):
            change = {"event": "UP_PATH_CH", "dnaiChgType": "LATE", "supi": supi, "targetDnai": mark}
            notify(callback, {"notifId": "1", "eventNotifs": [change]})

        def last_callback():
            return rig.sent("PUT", "influenceData")[-1].json["upPathChgNotifUri"]

        yield Behind(rig.gateway, last_callback, send, changes_target=False)


def body(target, dnn, destination):
    whom = {"anyUeInd": True} if target == ANY else {"externalGroupId": FLEET} if target == GROUP else {}
    members = {"gpsi": None if whom else target, "dnn": dnn, "subscribedEvents": ["UP_PATH_CHANGE"]}
    return influence(**members, **whom, notificationDestination=destination)


@pytest.mark.parametrize(("behind", "seed"), [(behind_http, 1), (behind_core, 2)])
def test_nothing_passes_that_a_new_request_would_not(tmp_path, state, behind, seed):
    chance, model, resources = random.Random(seed), Model(), []
    due, verdicts = set(), []
    with receiver() as af, behind(tmp_path, model, state) as site:
        client = site.gateway.client()

        def agrees(answer, allowed):
            assert answer.is_success == allowed and answer.status_code < 500, (answer.text, vars(model))
            verdicts.append(allowed)
            return allowed

        def create(target, dnn):
            answer = client.post(INFLUENCE, json=body(target, dnn, af.url))
            if agrees(answer, model.allows(target, dnn)):
                url, supi = answer.headers["location"], model.holders.get(target)
                resources.append(Held(url, site.last_callback(), target, dnn, supi))

        def update(held):
            if not site.changes_target or chance.random() < 0.5:
                patch = json.dumps({"trafficRoutes": [{"dnai": "b", "routeProfId": str(len(verdicts))}]})
                agrees(client.patch(held.url, content=patch, headers=MERGE), model.keeps(held))
                return
            target, dnn = chance.choice(NAMES), chance.choice(DNNS)
            supi = held.supi if target == held.target else model.holders.get(target)
            changed = Held(held.url, held.callback, target, dnn, supi)
            if agrees(client.put(held.url, json=body(target, dnn, af.url)), model.keeps(changed)):
                held.target, held.dnn, held.supi = target, dnn, supi

        def report(held):
            supi, mark = held.supi or chance.choice(SUPIS), f"mark{len(verdicts)}"
            site.send(held.callback, supi, mark)
            verdicts.append(passes := model.reports(held, supi))
            due.update([mark] if passes else [])

        for target in [*NAMES, GROUP, GROUP, ANY]:
            create(target, chance.choice(DNNS))
        for _ in range(CHANGES):
            replace_files(site.gateway, **model.change(chance))
            for _ in range(3):
                create(chance.choice([*NAMES, GROUP, ANY]), chance.choice(DNNS))
            for held in chance.sample(resources, 3):
                update(held)
            for held in resources:
                agrees(client.get(held.url), model.keeps(held))
                report(held)
            listed = {each["self"] for each in client.get(INFLUENCE).json()}
            assert listed == {held.url for held in resources if model.keeps(held)}
            assert client.delete(resources.pop(chance.randrange(len(resources))).url).status_code == 204
            eventually(lambda: due <= {seen.json["targetDnai"] for seen in af.requests})
        eventually(lambda: site.gateway.metric("nefgate_notifications_queued") == 0)
        assert {seen.json["targetDnai"] for seen in af.requests} == due
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8  # the history has tried both answers often
