"""The labels under which mplib 1.2 stored users' methods and problems."""

from types import CodeType

import pandas as pd

from mplib.experiments.user_code.digests import Digest
from mplib.experiments.user_code.own import MARK, Own, plain_name


class FormerDigest(Digest):
    """The digest of 1.2, which told a path from an import, and hashed a notebook's bytecode."""

    ignored_prefix = ""

    def text_in_cell(self, code: CodeType) -> None:
        return None


def former_label(own: Own) -> str:
    """Return the label that 1.2 gave to the same thing."""
    return plain_name(own.label) + MARK + FormerDigest(own.value, own.sources, own.is_method).text


def new_labels(rows: pd.DataFrame, owns: set[Own]) -> dict[str, str]:
    """Return today's label for each of 1.2 under which some rows hold one of `owns`."""
    present = {*rows.matrix.unique(), *rows.method.unique()}
    former = {former_label(own): own.label for own in owns if own.label not in present}
    return {old: new for old, new in former.items() if old in present}
