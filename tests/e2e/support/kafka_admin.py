"""Manages a test broker's users and access list, which the Rust client cannot.

kafka_admin.py BROKERS user NAME PASSWORD
kafka_admin.py BROKERS grant|revoke NAME OPERATION:topic|group:RESOURCE...
"""

import sys
import time

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

OPERATIONS = {
    "Read": AclOperation.READ,
    "Write": AclOperation.WRITE,
    "Create": AclOperation.CREATE,
    "Describe": AclOperation.DESCRIBE,
    "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS,
}


def finish(futures):
    for future in futures.values():
        future.result(timeout=60)


def fields(user, right):
    operation, kind, resource = right.split(":", 2)
    return (
        ResourceType[kind.upper()],
        resource,
        ResourcePatternType.LITERAL,
        f"User:{user}",
        "*",
        OPERATIONS[operation],
        AclPermissionType.ALLOW,
    )


def main(brokers, verb, user, *rest):
    admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
    if verb == "user":
        info = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        change = UserScramCredentialUpsertion(user, info, rest[0].encode())
        finish(admin.alter_user_scram_credentials([change]))
        return
    rights = [fields(user, right) for right in rest]
    if verb == "grant":
        finish(admin.create_acls([AclBinding(*right) for right in rights]))
    else:
        finish(admin.delete_acls([AclBindingFilter(*right) for right in rights]))
    # The broker takes a change on a moment after the controller has answered.
    for right in rights:
        wanted = verb == "grant"
        while bool(admin.describe_acls(AclBindingFilter(*right)).result()) != wanted:
            time.sleep(0.02)


main(*sys.argv[1:])
