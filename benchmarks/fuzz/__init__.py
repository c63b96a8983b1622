"""Coverage-guided fuzzing of each parser, with atheris."""
