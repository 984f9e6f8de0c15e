"""A tiny registry, connected to eligd. Arguments: BROKERS PREFIX ELIGD_URL."""

import os
import signal
import sys
import time

from eligd.client import (
    KafkaSettings,
    Publisher,
    Receiver,
    SqliteCommandStore,
    Verdict,
    VetoClient,
    changes,
)
from eligd.v1.output_pb2 import Target

groups = {"ref:employee": {"u1", "u2", "u3"}, "app:wiki": {"u1", "u2"}}


class Registry:
    def remove(self, command_id: str, target: Target) -> None:
        groups[target.group_id].discard(target.subject.id)
        print(f"removed {target.subject.id} from {target.group_id}", flush=True)

    def restore(self, command_id: str, target: Target) -> None:
        groups[target.group_id].add(target.subject.id)

    def is_member(self, target: Target) -> bool:
        return target.subject.id in groups[target.group_id]


brokers, prefix, url = sys.argv[1:]
with (
    Publisher(KafkaSettings(brokers, prefix)) as publisher,
    SqliteCommandStore("commands.db") as store,
):
    # Send the whole state.
    with publisher.snapshot() as snapshot:
        snapshot.add(changes.assigned_to_folder("etc:employee", "app"))
        for group, ids in groups.items():
            snapshot.add(changes.group_saved(group))
            for id in ids:
                snapshot.add(changes.member_added(group, changes.subject("ldap", id)))
        snapshot.commit()

    # Ask before an add. The verdict is unknown until eligd has applied the snapshot.
    veto = VetoClient(url, os.environ.get("ELIGD_TOKEN"))
    guest = changes.subject("ldap", "guest")
    while (verdict := veto.check("app:wiki", guest).verdict) == Verdict.UNKNOWN:
        time.sleep(0.2)
    print(f"adding guest to app:wiki: {verdict}", flush=True)

    # Publish a change: u2 leaves.
    groups["ref:employee"].remove("u2")
    publisher.send(
        changes.member_removed("ref:employee", changes.subject("ldap", "u2"))
    )
    publisher.flush()

    # Carry out commands until SIGTERM.
    receiver = Receiver(publisher, Registry(), store)
    signal.signal(signal.SIGTERM, lambda *_: receiver.stop())
    receiver.run()
