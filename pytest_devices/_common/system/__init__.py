"""All that differs between Windows and other systems. Each name here does the same job on both."""

import sys

from pytest_devices._common.system.shared import Ended

if sys.platform == "win32":
    from pytest_devices._common.system.windows_trees import (
        ProcessTree,
        children,
        end_children,
        keeping_descendants,
        start_tree,
    )
else:
    from pytest_devices._common.system.posix_trees import (
        ProcessTree,
        children,
        end_children,
        keeping_descendants,
        start_tree,
    )

__all__ = ["Ended", "ProcessTree", "children", "end_children", "keeping_descendants", "start_tree"]
