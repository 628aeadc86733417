"""Rewrite the table of options in reference.md from their declarations."""

import re
from pathlib import Path

from pyomo_smc.options.declarations import DECLARATIONS, IGNORED

REFERENCE = Path(__file__).with_name("reference.md")


def regenerated() -> str:
    """Return the page with a current table between its markers."""
    lines = ["| Option | Values | Default | In `evaluate` | Meaning |", "|---|---|---|---|---|"]
    lines += [
        f"| `{option.name}` | {option.domain.description} | `{option.default!r}` "
        f"| {'yes' if option.for_evaluate else 'no'} | {option.description} |"
        for option in DECLARATIONS
    ]
    ignored = ", ".join(f"`{name}`" for name in IGNORED)
    lines += ["", f"These Pyomo keywords are accepted and ignored: {ignored}."]
    return re.sub(
        r"(?<=<!-- options: begin -->\n).*(?=<!-- options: end -->)",
        lambda _: "\n".join(lines) + "\n",
        REFERENCE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    REFERENCE.write_text(regenerated(), encoding="utf-8")
