"""A keyed lock beside range locks and an array of mutexes."""

from statistics import median

from report import number, table
from rig import Rig

PEERS = ["keyed", "range", "mutex"]


def row(rig, rounds, accounts, keys, processes):
    results = {peer: [] for peer in PEERS}
    unaudited = 0
    for _ in range(rounds):
        for peer in PEERS:
            result = rig.measure("accounts", peer, processes, 100 * rounds,
                                 work=f"{accounts},{keys}")
            results[peer].append(result)
            unaudited += rig.settle_audit(result["turns"]) if peer == "keyed" else 0
    ours, ranges, mutexes = (median(each["rate"] for each in results[peer]) for peer in PEERS)
    turns = sum(each["turns"] for each in results["keyed"])
    return [f"{accounts:,}", keys, processes, number(ours), f"{ours / ranges:.2g}×",
            f"{ours / mutexes:.2g}×", f"{100 * unaudited / turns:.0f}%"]


def markdown(rounds):
    with Rig() as rig:
        rows = [row(rig, rounds, accounts, keys, processes)
                for accounts, keys in [(10000, 1), (10000, 2), (100, 2)]
                for processes in (2, 8, 64)]
    return "## Keys\n\n" + table(["Accounts", "Keys a turn", "Processes", "Turns a second",
                                  "To range locks", "To mutexes", "Unaudited"], rows)
