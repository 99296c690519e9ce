"""`tibench check`."""

from textwrap import indent


def check(file: str, /) -> int:
    """Run the conformance suite on an adapter, and explain each failure.

    Args:
        file: An adapter file, or the name of a registered method.
    """
    from tibench.errors import InputError
    from tibench.registry import load_method, missing_requirement
    from tibench.registry.conformance import check_method

    method = load_method(file)
    missing = missing_requirement(method) or method.why_unavailable(True)
    if missing:
        raise InputError(missing)
    failures = 0
    for finding in check_method(method):
        print(f"{'FAIL' if finding.failure else 'ok  '} {finding.check}", flush=True)
        if finding.failure:
            print(indent(finding.failure, " " * 5))
            failures += 1
    print(f"{method.name} failed {failures} of these checks." if failures else f"{method.name} conforms.")
    return 1 if failures else 0
