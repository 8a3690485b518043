"""`gt-tsch scenarios`."""


def command() -> None:
    """List the bundled scenarios, which run and sweep take by name.

    Example: gt-tsch scenarios
    """
    from orchestrator.scenario import bundled

    descriptions = bundled()
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print(f"{name:{width}}  {description}")
