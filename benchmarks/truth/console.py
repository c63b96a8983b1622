"""What a pass claims of the shipped board, checked against the emulator's own state."""


def problems(emulator, record: dict) -> list[str]:
    given = {
        claim["pool"]: str(claim["number"]) for claim in record["claims"] if claim["state"] == "confirmed"
    }
    stored = emulator.stored
    untrue = {
        f"it holds the {pool} {stored.get(pool)}, and was given {given.get(pool)}": (
            pool not in given or stored.get(pool) != given[pool]
        )
        for pool in ("serial", "mac")
    }
    untrue["it has no gain"] = "gain" not in stored
    untrue["it forgets at a power cut"] = not emulator.remembers
    return [problem for problem, holds in untrue.items() if holds]
