"""What a record adds to a unit's time, and how long it takes to read every value of many units."""

import resource
import statistics
import time

from benchmarks.records.support import main, make_record, open_store, processes
from pytest_devices.records.run_json import encode
from pytest_devices.store.queries import RunFilter, numeric_runs, open_database
from pytest_devices.store.saving import save_run


def _save(store, folder):
    """Milliseconds for 50 steps of 5 measurements, from `begin` to the end of `finish`."""
    record = make_record(steps=50, measurements=5, emulated=True)
    steps, record.steps = record.steps, make_record(steps=50, measurements=0).steps
    (folder / record.id).mkdir()
    began = time.perf_counter()
    store.begin(record, folder / record.id)
    for index, step in enumerate(steps):
        record.steps[index] = step
        store.add_step(record, step)
    store.finish(record, folder / record.id)
    return 1000 * (time.perf_counter() - began)


def _fill(address, folder, units):
    record = make_record(steps=10, measurements=5)
    with open_database(address) as database:
        for start in range(0, units, 500):
            with database.writing() as connection:
                for unit in range(start, min(start + 500, units)):
                    record.id = record.unit = f"unit{unit}"
                    save_run(connection, record, folder, encode(record))


def _read(address, results):
    began = time.perf_counter()
    with open_database(address) as database:
        count = sum(len(run.values) for run in numeric_runs(database, RunFilter(emulated=False)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    results.put({"values": count, "read s": round(time.perf_counter() - began, 1), "peak MB": peak})


def measure(address, folder, turns, units):
    with open_store(address, folder) as store:
        saving = statistics.median(_save(store, folder) for _ in range(turns))
    _fill(address, folder, units)
    results = processes.SimpleQueue()
    reader = processes.Process(target=_read, args=(address, results))
    reader.start()
    reader.join()
    assert reader.exitcode == 0
    size = {f"{file.name} MB": file.stat().st_size >> 20 for file in folder.glob("*.db")}
    return {"save ms": round(saving, 1), **results.get(), **size}


if __name__ == "__main__":
    main(measure, __doc__, turns=100, units=100_000)
