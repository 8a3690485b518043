"""Fills a template of `page/`, with its styles and scripts inlined."""

from pathlib import Path

from orchestrator.folder import REPORT

_PAGE = Path(__file__).with_name("page")


def write_page(folder: Path, template: str, **values: object) -> Path:
    """Write the folder's page, which appears whole or not at all."""
    import jinja2  # late, as most runs of a sweep write no page

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_PAGE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals["asset"] = lambda name: (_PAGE / name).read_text(encoding="utf-8")
    text = environment.get_template(template).render(values)
    page, partial = folder / REPORT, folder / f"{REPORT}.part"
    try:
        partial.write_bytes(text.encode(errors="replace"))
        partial.replace(page)
    finally:
        partial.unlink(missing_ok=True)
    return page
