"""Comments that hold a part of the objective, in LP and MPS files alike."""

import re
from collections.abc import Mapping

# Writers say what matters at the top of a file, or just below the objective.
MOST_COMMENTS = 1000

_NUMBER = r"\s*[:=]?\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_GLPK_CONSTANT = re.compile(rf"constant term ={_NUMBER}", re.IGNORECASE)
_CONSTANT = re.compile(
    rf"\b(?:obj\w*\.?[ _](?:offset|constant)|constant term)(?: is)?{_NUMBER}", re.IGNORECASE
)
_SCALE = re.compile(rf"\bobj\w*\.? scale{_NUMBER}", re.IGNORECASE)


def objective_constant(comments: Mapping[int, str], own: float) -> tuple[float, dict[int, str]]:
    """Return the objective's constant, and doubts about it by line.

    ``own`` is the constant that the file has outside its comments. GLPK's comment stands in for
    it. Others, such as those of older releases of SCIP, may or may not have been applied.
    """
    constant, doubts = own, {}
    for line, text in comments.items():
        if stated := _GLPK_CONSTANT.fullmatch(text):
            constant = own or float(stated[1])
            if constant != float(stated[1]):
                doubts[line] = (
                    f"the comment contradicts the objective's constant {own:g}, which is used. "
                    "Remove one of them."
                )
        elif (stated := _CONSTANT.search(text)) and float(stated[1]) and not own:
            doubts[line] = (
                f"a comment gives the objective the constant {stated[1]}, which is not used. Put "
                "it in the objective, or remove the comment."
            )
        elif (stated := _SCALE.search(text)) and float(stated[1]) != 1:
            doubts[line] = (
                f"a comment gives the objective the scale {stated[1]}, which is not used. Export "
                "the model as it was before presolving, or remove the comment."
            )
    return constant, doubts
