from benchmarks.power_cuts import witness


def test_console(unit, board, measure):
    witness.tell("touched")
    measure("echo", board.query("hello " * 20), pattern="hello.*")
    unit.attach("picture.bin", bytes(range(256)) * 40)


def test_number(board, serials):
    with serials.claim("main") as claim:
        witness.tell("wrote", number=claim.number)
        board.query(f"serial {claim.number}")
        claim.confirm()
