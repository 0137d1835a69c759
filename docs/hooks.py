"""Fills the method reference from the registry, when mkdocs builds the site."""

import inspect

import casecontrol as cc


def describe(method: cc.Method) -> str:
    text, prompt, example = inspect.getdoc(method.function).partition(">>>")
    options = "".join(f", `{name}=`" for name in method.options)
    takes = f"Takes `{method.accepts.__name__}`{options}."
    return f"## {method.name}\n\n{text}{takes}\n\n```pycon\n{prompt}{example}\n```\n"


def on_page_markdown(markdown: str, **_: object) -> str:
    methods = "\n".join(map(describe, cc.available_methods().values()))
    return markdown.replace("<!-- methods -->", methods)
