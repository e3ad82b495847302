"""The four workloads on Quix Streams."""

import json
import math
import sys
from datetime import timedelta

from quixstreams import Application
from quixstreams.dataframe.windows import Count, Sum

job = json.loads(sys.argv[1])
app = Application(
    broker_address=job["broker"],
    consumer_group=job["id"],
    state_dir=job["stateDir"],
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once" if job["guarantee"] == "exactly_once_v2" else "at-least-once",
    commit_interval=job["commitMs"] / 1000,
    # The default of a second would hold back the last commit.
    consumer_poll_timeout=0.1,
    loglevel="WARNING",
)


def stream_of(name):
    return app.dataframe(app.topic(name, key_deserializer="str", key_serializer="str"))


def filter_and_map(payments):
    large = payments.filter(lambda payment: payment["amount"] >= 50_000)
    return large.apply(lambda payment: {"id": payment["id"], "fee": payment["amount"] % 1000})


def count_and_sum(payments):
    def add(payment, state):
        old = state.get("total", {"count": 0, "sum": 0})
        total = {"count": old["count"] + 1, "sum": old["sum"] + payment["amount"]}
        state.set("total", total)
        return total

    return payments.apply(add, stateful=True)


def cell_of(trip):
    east = math.floor((trip["longitude"] + 74.913585) / 0.005986 + 1.5)
    south = math.floor((41.474937 - trip["latitude"]) / 0.004491556 + 1.5)
    return f"{east}.{south}"


def keyed_total(window, cell, _timestamp, _headers):
    return {"key": f"{cell}@{window['start']}", "count": window["count"], "sum": window["sum"]}


def taxi(trips):
    return (
        trips.apply(lambda trip: {"cell": cell_of(trip), "cents": trip["fare"] + trip["tip"]})
        .group_by("cell")
        .tumbling_window(timedelta(minutes=15), grace_ms=timedelta(days=1))
        .agg(count=Count(), sum=Sum("cents"))
        .current()
        .apply(keyed_total, metadata=True)
    )


def join(payments):
    def merge(payment, customer):
        return {"id": payment["id"], "amount": payment["amount"], "region": customer["region"]}

    return payments.join_asof(stream_of(job["table"]), on_merge=merge)


workloads = {"filter": filter_and_map, "count": count_and_sum, "taxi": taxi, "join": join}
results = workloads[job["workload"]](stream_of(job["input"]))
output = app.topic(job["output"], key_serializer="str")
# A new key can only come from the value, so the taxi workload's travels there until it is written.
results.to_topic(output, key=(lambda total: total.pop("key")) if job["workload"] == "taxi" else None)
app.run()
