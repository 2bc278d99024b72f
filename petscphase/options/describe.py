"""The option table as -help text and as docs/options.md, and resolved options as a file."""

import textwrap

from petscphase.options.settings import Settings
from petscphase.options.table import FEATURES, GROUPS, MODEL_SCHEMES, Option


def _is_for(option: Option, model: str) -> bool:
    if not option.needs or model in option.needs:
        return True
    features = {"box", "adaptive", "converge"}
    features |= {"grid"} if model in ("hele_shaw", "cahn_hilliard") else set()
    features |= {"mesh", "meshed_box"} if model != "hele_shaw" else set()
    features |= {"double_well", "flory_huggins", "formula"} if model != "two_phase" else set()
    return not features.isdisjoint(option.needs)


def _help_lines(options: list[Option]) -> list[str]:
    lines = []
    for option in options:
        text = option.help + (f" [{option.default}]" if option.default and option.example else "")
        head = f"  -{option.name} {option.example}".ljust(33)
        lines.append(textwrap.fill(text, 118, initial_indent=head, subsequent_indent=" " * 33))
    return lines


def help_text(model: str | None) -> str:
    """With a model, its options come first and the other models' last."""
    lines = ["Usage: [mpiexec -n N] petscphase -options_file FILE [-name value ...]    (defaults in brackets)"]
    if model:
        lines.append(f"\nOptions of -model {model}; its schemes are {', '.join(MODEL_SCHEMES[model])}.")
    others: list[Option] = []
    for title, group in GROUPS.items():
        own = [option for option in group if not model or _is_for(option, model)]
        others += [option for option in group if option not in own]
        lines += [f"\n{title}", *_help_lines(own)] if own else []
    lines += ["\nOptions of other models", *_help_lines(others)] if others else []
    lines.append("\nPETSc's own options work too: -ts_view, -ts_monitor, -snes_*, -ksp_*, -pc_*, -fieldsplit_*,")
    lines.append("-dm_view, -log_view. One that the run cannot honour is refused.")
    return "\n".join(lines)


def markdown_tables() -> str:
    lines = []
    for title, group in GROUPS.items():
        lines += [f"### {title}", "", "| Option | Default | Meaning | For |", "| --- | --- | --- | --- |"]
        for option in group:
            users = ", ".join(FEATURES.get(need, need) for need in option.needs) or "all"
            usage = f"-{option.name} {option.example}".strip()
            cells = (f"`{usage}`", option.default or "", option.help.replace("|", "\\|"), users)
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def options_file(settings: Settings, comments: list[str]) -> str:
    def quoted(text: str) -> str:
        if all(character.isalnum() or character in "_.,+/" for character in text.lstrip("-")):
            return text
        return f"'{text}'" if '"' in text else f'"{text}"'

    lines = [f"# {' '.join(comment.split())}" for comment in comments]
    # The file's own folder, so that a copy of the run does not write into the original.
    for name, text in (settings.texts | settings.petsc | {"output_dir": "."}).items():
        # As options, these defaults would keep a later -ts_dt from fixing the step.
        follows_from_step = name.startswith(("ts_adapt_", "ts_rtol", "ts_atol")) and name not in settings.given
        if name not in ("overwrite", "restart"):
            lines.append(f"{'# ' * follows_from_step}-{name} {quoted(text)}".rstrip())
    return "\n".join([*lines, ""])
