"""The report as HTML: for a notebook, or as one page that needs no other file."""

import html
from collections.abc import Sequence
from importlib.resources import files

from casecontrol.report.outline import Section
from casecontrol.report.plots import Plot


def _each(tag: str, texts: Sequence[str], attributes: str = "") -> str:
    return "".join(f"<{tag}{attributes}>{html.escape(text)}</{tag}>" for text in texts)


def _figure(plot: Plot) -> str:
    figure = plot.draw()
    from casecontrol.display.notebook import svg

    return f"<figure>{svg(figure)}{_each('figcaption', [plot.caption])}</figure>"


def _section(section: Section) -> str:
    parts = [
        _each("h2", [section.title]),
        f"<ul>{_each('li', section.items)}</ul>" if section.items else "",
        _each("p", section.before),
        f'<div class="table">{section.grid.html()}</div>' if section.grid else "",
        _each("p", section.footnotes, ' class="footnote"'),
        _each("p", section.after),
        _each("pre", ["\n".join(section.code)] if section.code else []),
        *map(_figure, section.plots),
    ]
    return f"<section>{''.join(parts)}</section>"


def for_notebook(title: str, sections: Sequence[Section]) -> str:
    body = "".join(_section(section._replace(plots=())) for section in sections)
    return f"<div>{_each('h1', [title])}{body}</div>"


def as_page(title: str, sections: Sequence[Section]) -> str:
    title, body = html.escape(title), "\n".join(map(_section, sections))
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>\n{style}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n{body}</main></body></html>\n"
    )
