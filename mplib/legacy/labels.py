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


def new_labels(rows: pd.DataFrame, owns: set[Own]) -> dict[str, str]:
    """Return today's label for each of 1.2 under which some rows hold one of `owns`."""
    present, found = {*rows.matrix.unique(), *rows.method.unique()}, {}
    for own in (own for own in owns if own.label not in present):
        former = plain_name(own.label) + MARK + FormerDigest(own.value, own.sources).text
        if former in present:
            found[former] = own.label
    return found
