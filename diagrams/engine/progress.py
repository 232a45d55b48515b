"""A progress bar, for a terminal only and only once the work has taken a second."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(total: float, what: str) -> Iterator[Callable[[float], object] | None]:
    """Gives a function that takes how much is done, or None where no bar is shown."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} " + what + ", {remaining} left"
    with tqdm(total=total or 1, delay=1, leave=False, bar_format=layout) as bar:
        yield lambda done: bar.update(done - bar.n)
