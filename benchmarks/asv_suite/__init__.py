"""Benchmarks that asv tracks from commit to commit. From the folder ``benchmarks``::

    asv machine --yes            # once
    asv continuous main HEAD     # did this branch make anything worse?
    asv run main~10..main && asv publish && asv preview

asv installs each commit's conictr, and measures it with the working copy's ``benchmarks`` package.
A benchmark of something that a commit lacks is skipped there.
"""

import sys
from pathlib import Path

# Last on the path, so that the installed conictr is found before the working copy's.
sys.path.append(str(Path(__file__).resolve().parents[2]))
