"""Which locks the benchmark runs, with how many processes, and under which loads."""

from collections import namedtuple

Case = namedtuple("Case", "name count load peer audit idle", defaults=[None, 0])

BAKERY, SLICED, MUTEX = "Bakery", "Sliced", "Robust mutex"
QUEUE = "Bare queue"
FAIR_PEERS = ["PI mutex", "SysV semaphore"]
COUNTS = [1, 2, 8, 64, 512]
# Peer and audit, by name.
LOCKS = {
    SLICED: ("sliced", "1"),
    BAKERY: ("bakery", "1"),
    "Bakery, audit off": ("bakery", "0"),
    "Filter": ("filter", "1"),
    "PI mutex": ("pi-mutex", None),
    "SysV semaphore": ("sysv-sem", None),
    QUEUE: ("queue", None),
    "Textbook Bakery": ("textbook", None),
    MUTEX: ("mutex", None),
    "flock(2)": ("flock", None),
    "POSIX semaphore": ("posix-sem", None),
}
COMPARED_FOR_FAIRNESS = [SLICED, BAKERY, "Filter", "SysV semaphore", MUTEX, "flock(2)"]
# Spinning in order needs every process on a processor. Beyond this, one round takes minutes.
MOST_SPINNERS = 8

EVEN, BUSY = "", "beside two busy processes"
INSIDE, OUTSIDE = "100 times the work in the lock", "100 times the work outside it"
TABLE = "Counting words in a shared hash table"
# What `measure` is told of a load.
WORK = {INSIDE: "10000,100", OUTSIDE: "100,10000", TABLE: "table"}
UNEQUAL_COUNTS = [2, 8, 64]
LONG_QUEUES = [64, 512, 1000]


def case(name, count, load=EVEN):
    return Case(name, count, load, *LOCKS[name])


def main_cases():
    return [case(name, count) for count in COUNTS for name in LOCKS
            if name != "Textbook Bakery" or count <= MOST_SPINNERS]


def cases_of_longest_wait():
    return [case(name, count) for count in (64, 512) for name in COMPARED_FOR_FAIRNESS]


def all_cases():
    strict = [BAKERY, *FAIR_PEERS]
    return [*main_cases(),
            Case("Sliced, audit off", 1, EVEN, "sliced", "0"),
            Case("Filter, audit off", 1, EVEN, "filter", "0"),
            Case("Filter, capacity 4096", 1, EVEN, "filter:4096", "0"),
            Case("Bakery, 255 idle", 1, EVEN, "bakery", "0", 255),
            *(case(name, 1000) for name in (*strict, QUEUE)),
            *(case(name, count, BUSY) for count in LONG_QUEUES for name in strict),
            *(case(name, count, load) for load in WORK for count in UNEQUAL_COUNTS
              for name in (SLICED, MUTEX))]
