"""Where the data holds several directions, sites, days or runs, the user chooses one."""

from collections.abc import Mapping, Sequence

from stillwave.solvers.checks import InputError

_MOST_LISTED = 12


def chosen(kind: str, offered: Sequence[str], select: Mapping[str, object]) -> str:
    """The one of `offered` that `select` names for this `kind`, such as "direction". A lone one needs no choice."""
    listed = ", ".join(offered[:_MOST_LISTED]) + (", ..." if len(offered) > _MOST_LISTED else "")
    if kind not in select:
        if len(offered) == 1:
            return offered[0]
        raise InputError(
            f"The data holds more than one {kind}: {listed}. "
            f'Choose one, as in select={{"{kind}": "{offered[0]}"}} or --select {kind}={offered[0]}.'
        )
    for name in offered:
        if name.casefold() == str(select[kind]).casefold():
            return name
    raise InputError(f"The data has no {kind} {select[kind]!r}, only {listed}.")
