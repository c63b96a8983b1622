"""Regular expressions that users write."""

import re

#: `re.compile` raises the last two for deep nesting and for a huge repeat count.
PATTERN_ERRORS = (re.error, RecursionError, OverflowError)
