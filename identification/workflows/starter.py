"""A commented rig file to start from."""

from importlib.resources import files
from typing import Literal


def starter_rig(
    driver: Literal["serial", "nidaq", "scope", "none"] = "serial",
    model: Literal["shear", "modal", "beam"] = "shear",
    storeys: int = 3,
) -> str:
    """The text of a rig that runs as it is: with `acquire --simulate`, or else on files."""
    from jinja2 import StrictUndefined, Template

    source = (files(__package__) / "starter.toml.jinja").read_text(encoding="utf-8")
    template = Template(
        source, trim_blocks=True, keep_trailing_newline=True, undefined=StrictUndefined
    )
    return _align_comments(template.render(driver=driver, model=model, storeys=storeys))


def _align_comments(rig: str) -> str:
    parts = (line.partition("  # ") for line in rig.splitlines())
    return "".join(f"{key:<28}{sign}{why}\n" if sign else f"{key}\n" for key, sign, why in parts)
