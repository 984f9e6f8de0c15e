import pytest
from eligd.client import KafkaSettings
from eligd.client.settings import consumer_properties, producer_properties


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("acks", 1),
        ("request.required.acks", "0"),
        ("topic.request.required.acks", "1"),
        ("default.topic.config", {"acks": 1}),
        ("enable.idempotence", False),
        ("max.in.flight", 5),
        ("message.timeout.ms", 1000),
        ("partitioner", "random"),
        ("transactional.id", "t"),
        ("enable.auto.commit", True),
        ("auto.offset.reset", "latest"),
        ("isolation.level", "read_uncommitted"),
    ],
)
def test_an_unsafe_property_is_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} could lose"):
        KafkaSettings("kafka:9092", properties={name: value})


def test_other_properties_reach_both_clients_and_stay_out_of_the_repr():
    given = {"sasl.password": "hidden", "acks": -1, "enable.idempotence": True}
    settings = KafkaSettings("kafka:9092", properties=given)
    assert producer_properties(settings)["acks"] == "all"
    assert producer_properties(settings)["sasl.password"] == "hidden"
    assert consumer_properties(settings, "g")["sasl.password"] == "hidden"
    assert "hidden" not in repr(settings)
