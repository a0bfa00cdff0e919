"""Turn pages that read well in the repository into pages of the site.

Snippets are run, and followed by their output and their figures. A link to a script in `examples`
leads to its page in the gallery. If that link is a paragraph that begins with "Picture:", it
becomes the script's first figure, with the rest of its text as the caption. A public name leads
to its page in the reference.
"""

import itertools
import re
from pathlib import Path

from snippets import with_outputs, words
from sphinx.util import logging

EXAMPLE = r"\]\(\.\./examples/(\w+)\.py\)"
PICTURE = re.compile(rf"^\[Picture: ([^\]]+){EXAMPLE}$", re.MULTILINE)
NAME = re.compile(r"`(\w+)`(?![^\[]*\]\()")  # unless it is in the text of a link
PRINTED = re.compile(r"^ \.\. code-block:: none\n((?: {4}.*\n|\n)*)", re.MULTILINE)
DRAWN = "![The figure that the code above draws]"
DOTS_PER_INCH = 150

logger = logging.getLogger(__name__)


def as_figure(match):
    caption = " ".join(match[1].split())
    example = match[2]
    return (
        f"```{{figure}} gallery/images/sphx_glr_{example}_001_2_00x.png\n"
        f":alt: The first figure of the example {example}.py\n\n"
        f"{caption} [See the code](gallery/{example}.rst).\n```"
    )


def link_names(text, reference):
    homes = {name: home for home, name in re.findall(r"(~sklearn_mono\S*)\.(\w+)", reference)}
    del homes["predict_interval"]  # the pages mostly mean the method of that name

    def link(match):
        name = match[1]
        return f"{{py:obj}}`{homes[name]}.{name}`" if name in homes else match[0]

    return NAME.sub(link, text)


def prepare(app, name, source):
    if app.env.doc2path(name).suffix != ".md":
        return
    numbers = itertools.count(1)

    def embed(figure):
        path = Path(app.srcdir, "_figures", f"{name}_{next(numbers)}.png")
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=DOTS_PER_INCH)
        return f"{DRAWN}(_figures/{path.name})"

    text = with_outputs(source[0], embed)
    if words(re.sub(rf"{re.escape(DRAWN)}.*", "", text)) != words(source[0]):
        logger.warning("A snippet's output has changed. Run `make outputs`.", location=name)
    text = link_names(text, Path(app.srcdir, "reference.md").read_text(encoding="utf-8"))
    text = PICTURE.sub(as_figure, text)
    text = re.sub(EXAMPLE, r"](gallery/\1.rst)", text)
    source[0] = text.replace("](../examples)", "](gallery/index.rst)")


def check_example(app, name, source):
    """Warn of an example that prints nothing, or that prints a NaN."""
    if not name.startswith("gallery/") or name == "gallery/index":
        return
    printed = "".join(PRINTED.findall(source[0]))
    if not printed.strip():
        logger.warning("This example prints nothing.", location=name)
    if re.search(r"\bnan\b", printed):
        logger.warning("This example prints a NaN.", location=name)


def as_plain_text(app, env, reference, text):
    """Docstrings inherited from scikit-learn refer to labels in its manual, which we lack."""
    return text if "docstring of sklearn." in (reference.source or "") else None


def setup(app):
    app.connect("missing-reference", as_plain_text)
    app.connect("source-read", prepare)
    app.connect("source-read", check_example)
