"""PostgreSQL is stopped, crashed and started under working stations. No record may be lost or doubled."""

import argparse
import collections
import random
import time

from benchmarks.records.cluster import running_cluster
from benchmarks.records.support import make_pool, make_record, open_store, processes, query, scratch
from pytest_devices.errors import RecordError
from pytest_devices.records.run_json import read_run_json
from pytest_devices.store import connection

POOL = make_pool(first=1, last=10**9, lease=30)


def _test_unit(address, folder, station):
    """As a run does it, from opening the store to closing it."""
    record = make_record(steps=3, station=station)
    with open_store(address, folder, POOL, station=station) as store:
        store.begin(record, folder / "reports" / record.id)
        try:
            store.ledger.check_pools()
            claim = store.ledger.claim("main", run_id=record.id, label=record.id)
        except RecordError as error:
            assert "no leased number left" in str(error)
            record.outcome = "error"
        else:
            claim.confirm()
            record.serial = claim.number
        record.info["offline"] = store.offline
        store.finish(record, folder / "reports" / record.id)
    return record


def _work(address, folder, station, stop, done):
    connection.PAUSE = 0  # or one slow failure would keep a station away through the next outages
    while not stop.is_set():
        record = _test_unit(address, folder, station)
        counter = done["offline" if record.info["offline"] else "online"]
        with counter.get_lock():
            counter.value += 1
        if record.outcome == "error":
            time.sleep(0.05)


def _let_them_test(units, done, workers):
    goal = done.value + units
    while done.value < goal:
        assert all(worker.is_alive() for worker in workers), "a station stopped"
        time.sleep(0.005)


def prove(cluster, folder, *, stations, outages, units):
    """Each station has two slots. The server stays up, and then down, for up to `units` units."""
    address, dice = cluster.new_database(), random.Random(1)
    names = [f"station{each}" for each in range(stations)]
    for name in names:
        _test_unit(address, folder, name)
    stop, done = processes.Event(), {each: processes.Value("i", 0) for each in ("online", "offline")}
    workers = [
        processes.Process(target=_work, args=(address, folder, name, stop, done)) for name in names * 2
    ]
    for worker in workers:
        worker.start()
    try:
        for outage in range(outages):
            _let_them_test(dice.randint(units // 2, units), done["online"], workers)
            cluster.stop(crash=outage % 2 == 0)
            try:
                _let_them_test(dice.randint(units // 2, units), done["offline"], workers)
            finally:
                cluster.start()
    finally:
        stop.set()
        for worker in workers:
            worker.join()
    assert not any(worker.exitcode for worker in workers), "a station failed"
    for name in names:
        for pause in (folder / name).glob("*/unreachable"):
            pause.unlink()
        open_store(address, folder, POOL, station=name).close()
    return {"outages": outages, **_check(address, folder)}


def _check(address, folder):
    made = [read_run_json(path) for path in (folder / "reports").iterdir()]
    stored = query(address, "SELECT id, outcome FROM runs")
    assert collections.Counter(stored) == collections.Counter((run.id, run.outcome) for run in made)
    assert query(address, "SELECT count(*) FROM steps") == [(3 * len(made),)]
    in_units = sorted((str(run.serial), run.id) for run in made if run.serial)
    assert in_units == sorted(query(address, "SELECT number, label FROM numbers WHERE state = 'confirmed'"))
    assert not query(address, "SELECT number FROM number_events WHERE action = 'conflict'")
    return {
        "records": len(made),
        "made offline": sum(run.info["offline"] for run in made),
        "stopped for want of a lease": sum(run.outcome == "error" for run in made),
        "numbers left in doubt": len(query(address, "SELECT number FROM numbers WHERE state = 'in_doubt'")),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"stations": 4, "outages": 20, "units": 120}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    with scratch() as scratch_folder, running_cluster() as server:
        print(prove(server, scratch_folder, **vars(parser.parse_args())))
