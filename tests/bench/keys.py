"""A keyed lock beside range locks and arrays of mutexes."""

from statistics import median

from report import number, table, times
from rig import Rig

# The name of the peer for `measure`, and FAIRLOCK_AUDIT.
PEERS = {"audited": ("keyed", "1"), "audit off": ("keyed", "0"), "ranges": ("range", "1"),
         "stripes": ("stripes", "1"), "mutexes": ("mutex", "1")}


def row(rig, rounds, accounts, keys, processes):
    rates = {name: [] for name in PEERS}
    unaudited = turns = 0
    for _ in range(rounds):
        for name, (peer, audit) in PEERS.items():
            result = rig.measure("accounts", peer, processes, 100 * rounds, audit=audit,
                                 work=f"{accounts},{keys}")
            rates[name].append(result["rate"])
            unaudited += rig.settle_audit(result["turns"]) if peer == "keyed" else 0
            turns += result["turns"] if name == "audited" else 0

    def ratio(ours, theirs):
        return times(median(a / b for a, b in zip(rates[ours], rates[theirs])))

    return [f"{accounts:,}", keys, processes, number(median(rates["audited"])),
            *(f"{ratio('audited', peer)} ({ratio('audit off', peer)})"
              for peer in ("ranges", "stripes")),
            ratio("audited", "mutexes"), f"{unaudited / turns:.0%}"]


def markdown(rounds):
    with Rig() as rig:
        rows = [row(rig, rounds, accounts, keys, processes)
                for accounts, keys in [(10000, 1), (10000, 2), (100, 2)]
                for processes in (2, 8, 64)]
    return "## Keys\n\nThe ratios in brackets are with the audit off.\n\n" + table(
        ["Accounts", "Keys a turn", "Processes", "Turns a second", "To range locks",
         "To 1,024 mutexes", "To a mutex each", "Unaudited"], rows)
