"""Power cuts: of a real kernel here, and of a model of a disk in the tests, with one plan and one judge."""
