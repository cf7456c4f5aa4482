"""Six jobs share two devices, and note what they did in one file. Run: python3 workers.py"""

from concurrent.futures import ProcessPoolExecutor

from fairlock import FileLock, Lock

devices = Lock("devices", permits=2)


def work(job: int) -> None:
    with devices:
        if devices.owner_died:
            print("A job died with a device; resetting.")
            devices.mark_consistent()
        with FileLock("jobs.log.lock", timeout=60), open("jobs.log", "a") as log:
            print(f"job {job} had device {devices.permit}", file=log)


if __name__ == "__main__":
    with ProcessPoolExecutor(4) as pool:
        list(pool.map(work, range(6)))
