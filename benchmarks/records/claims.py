"""Many processes create one database at the same moment and claim from it. No number may come twice."""

import time

from benchmarks.records.support import main, make_pool, open_store, processes, query, run_all


def _claim(address, folder, worker, count, start):
    # Four stations, whose pools overlap under different names. On PostgreSQL, half of them hold leases.
    station = worker % 4
    pool = make_pool(f"pool{station}", first=1 + 10 * station, last=10**9, lease=20 * (station % 2))
    start.wait()
    numbers = []
    with open_store(address, folder, pool, station=f"station{station}") as store:
        for index in range(count):
            if index % 20 == 0:
                store.ledger.check_pools()
            numbers.append(store.ledger.claim(pool.name, run_id=f"{worker}-{index}", label=None).number)
    (folder / f"{worker}.numbers").write_text(" ".join(map(str, numbers)), encoding="ascii")


def prove(address, folder, workers, claims):
    start, began = processes.Barrier(workers), time.perf_counter()
    run_all(_claim, [(address, folder, worker, claims // workers, start) for worker in range(workers)])
    seconds = time.perf_counter() - began
    given = [each for path in folder.glob("*.numbers") for each in path.read_text(encoding="ascii").split()]
    entered = {number for (number,) in query(address, "SELECT number FROM numbers WHERE state = 'in_doubt'")}
    assert len(given) == len(set(given)) == claims // workers * workers, "a number was given out twice"
    assert set(given) <= entered, "the ledger does not hold a number that it gave out"
    return {"claims": len(given), "twice": len(given) - len(set(given)), "seconds": round(seconds)}


if __name__ == "__main__":
    main(prove, __doc__, workers=16, claims=100_000)
