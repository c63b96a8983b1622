"""The first stage: it measures what the second needs."""


def test_revision(board, unit):
    """Read the board's revision"""
    unit.revision = board.run("revision").output


def test_offset(board, measure):
    """Calibrate the converter's offset"""
    measure("offset", board.number("offset"), low=-0.05, high=0.05, unit="V")
