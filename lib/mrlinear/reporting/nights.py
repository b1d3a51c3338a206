"""The trend over the nights of a registry."""

from collections import Counter
from typing import Any

import numpy as np

from mrlinear.reporting import charts
from mrlinear.reporting.section import Section, Table, duration, spoken

LISTED = 14
COSTS = {
    "rows": "That the candidate was trained on.",
    "rounds": "Until training stopped.",
    "seconds": "How long the run took.",
}


def trend(records: list[dict[str, Any]]) -> Section:
    """`records` are oldest first. A failed night has few figures, which leaves gaps."""
    dates = np.array([record["date"] for record in records], "datetime64[D]")
    drawn = []
    for metric in dict.fromkeys(filter(None, (record.get("metric") for record in records))):
        series = {
            role: [r.get(role) if r.get("metric") == metric else None for r in records]
            for role in ("candidate", "serving")
        }
        caption = "The night's new model against the one that was serving."
        drawn.append(charts.lines(f"{spoken(metric)} by night", caption, "", dates, series))
    for key, caption in COSTS.items():
        if any(values := [record.get(key) for record in records]):
            drawn.append(charts.lines(f"{spoken(key)} by night", caption, "", dates, {"": values}))
    any_reason = any(night.get("reason") for night in records[-LISTED:])
    rows = [
        {spoken(key): night.get(key) for key in ("date", "status", "candidate", "serving")}
        | {spoken(key): night.get(key) for key in ("rows", "rounds", "gap")}
        | {"Time": night.get("seconds") and duration(night["seconds"])}
        | ({"Reason": night.get("reason")} if any_reason else {})
        for night in records[::-1][:LISTED]
    ]
    counts = Counter(record["status"] for record in records)
    figures = {spoken(status): counts[status] for status in ("promoted", "rejected", "failed")}
    return Section("Nights", "", figures, drawn, [Table("The latest nights", rows)])
