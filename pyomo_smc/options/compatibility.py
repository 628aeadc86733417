"""What supports what: each combination of features that is refused, with its cause and cure.

Whatever is not listed works, unless a size or the model's fine structure prevents it. The
reference's tables are generated from this one.
"""

from dataclasses import dataclass

from pyomo_smc.errors import ModelError, OptionError, SMCError
from pyomo_smc.options.features import Feature as F  # noqa: N817
from pyomo_smc.options.features import Features
from pyomo_smc.sampling.integrands import OR_SAMPLE


@dataclass(frozen=True)
class Refusal:
    """Features that cannot all be present.

    Attributes
    ----------
    cause, cure
        Sentences in which ``{chance}`` stands for the words of ``Feature.CHANCE``, and so on.
    note
        The reference's footnote for the first two features, if it takes more to be refused.
    """

    features: tuple[F, ...]
    error: type[SMCError]
    cause: str
    cure: str
    note: str = ""


def refuse(features: Features) -> None:
    """Raise the first refusal that applies. A caller may pass as many features as it knows."""
    for refusal in REFUSALS:
        if all(feature in features for feature in refusal.features):
            words = {feature.name.lower(): features[feature] for feature in refusal.features}
            raise refusal.error(f"{refusal.cause} {refusal.cure}".format_map(words))


def _words(feature: F) -> str:
    return f"{{{feature.name.lower()}}}"


def _methods(*but: F) -> list[F]:
    methods = F.LSHAPED, F.EXTENSIVE, F.SERIES, F.QUASIGRADIENT, F.NESTED
    return [method for method in methods if method not in but]


_DROP_ONE = "Drop one of them."
_SQUARES = "needs a linear objective, but {quadratic}."
_WITH_CHANCE = "cannot be combined with chance constraints, and this model has {chance}."
_FINITE = "needs laws with finitely many outcomes, and that of {endless} is not one."
_INTEGERS = {F.INTEGER_RECOURSE: "second", F.INTEGER_PLAN: "first"}
_TUNING = {F.GROUPS: "groups", F.STEP: "step", F.START: "start", F.GRADIENT: "gradient"}
# The calls that take neither periods nor chance constraints, and what serves instead.
_FILES = {
    F.WRITE_SMPS: ("smc.write_smps", "To keep the model, pickle it."),
    F.WRITE_EXTENSIVE: ("Writing the extensive form", "Solve it as it is."),
}
_PLAIN_CALLS = _FILES | {
    F.VALUE_OF_INFORMATION: (
        "smc.value_of_information",
        "To compare policies, use smc.evaluate(model, policy=...).",
    ),
    F.OPTIMALITY_TEST: (
        "smc.optimality_test",
        "To bound a policy's gap, use smc.certify(model, policy=...).",
    ),
    F.BOUNDS: ("smc.bounds", "The history of a solve has a bound on its optimum."),
}

# fmt: off
_AMONG_OPTIONS = (
    Refusal((F.SAMPLES, F.EXACT), OptionError,
        "'samples' asks for a sample and exact=True for every scenario.", _DROP_ONE),
    *(Refusal((option, other), OptionError,
        f"Option '{_TUNING[option]}' belongs to method '{own.name.lower()}', not to "
        f"'{_words(other)}'.",
        "Drop it or change the method.")
      for option, own in ((F.STEP, F.SERIES), (F.GROUPS, F.LSHAPED)) for other in _methods(own)),
    Refusal((F.STEP, F.GROUPS), OptionError,
        "'step' belongs to method 'series' and 'groups' to 'lshaped'.", _DROP_ONE),
    *(Refusal((F.REDUCTION, other), OptionError,
        f"Option 'variance_reduction' belongs to method 'lshaped', not to '{name}'.", _DROP_ONE)
      for other, name in [(F.STEP, "series"), *((m, _words(m)) for m in _methods(F.LSHAPED))]),
    Refusal((F.REDUCTION, F.EXACT), OptionError,
        "Option 'variance_reduction' improves a sample, and exact=True draws none.", _DROP_ONE),
    Refusal((F.REDUCTION, F.RISK), OptionError,
        "Option 'variance_reduction' approximates the mean cost, and not the tail that 'risk' "
        "weighs.",
        _DROP_ONE),
    *(Refusal((F.GRADIENT, other), OptionError,
        f"gradient='{{gradient}}' belongs to methods 'series' and 'quasigradient', not to "
        f"'{name}'.",
        "Drop it or change the method.")
      for other, name in
      ((F.GROUPS, "lshaped"), (F.LSHAPED, "lshaped"), (F.EXTENSIVE, "extensive"))),
    Refusal((F.LIKELIHOOD_RATIO, F.RISK), OptionError,
        "gradient='likelihood_ratio' does not apply under 'risk', whose threshold is a decision "
        "that shifts no law.",
        "Use another gradient."),
)

_IN_A_MODEL = (
    Refusal((F.CHANCE, F.PERIODS), ModelError,
        "smc.chance is for two-stage models, and this one has periods.",
        "Let {chance} be missed at a price instead: remove the call, add a non-negative Var for "
        "the shortfall, and charge for it in the objective."),
    Refusal((F.QUADRATIC, F.PERIODS), ModelError,
        f"A model with periods {_SQUARES}",
        "Replace each square by a Var that is at least as large as several of its tangents."),
    Refusal((F.CHANCE, F.INTEGER_RECOURSE, F.SERVICE), ModelError,
        "The chance constraint {service} holds second-stage Vars, and such a service level needs "
        "a continuous second stage, but Var {integer_recourse} is integer.",
        "Make it continuous, or list it in smc.first_stage if it is decided now.",
        note="The chance rows may hold no second-stage Var."),
)

_OF_CALLS = (
    Refusal((F.VALUE_OF_INFORMATION, F.RISK), OptionError,
        "value_of_information() compares expected values, so it takes no 'risk'.",
        "To compare plans under a risk measure, use smc.evaluate(model, risk=...) on each."),
    *(Refusal((call, F.PERIODS), ModelError,
        f"{name} is for two-stage models, and this one has periods.", instead)
      for call, (name, instead) in _PLAIN_CALLS.items()),
    *(Refusal((call, F.CHANCE), ModelError,
        f"{name} cannot take chance constraints, and this model has {{chance}}.",
        "A solve, smc.evaluate and smc.certify can. If those rows should always hold, first call "
        "smc.chance on them with probability=None.")
      for call, (name, _) in _PLAIN_CALLS.items()),
    *(Refusal((call, F.QUADRATIC), ModelError, f"{name} {_SQUARES}", instead)
      for call, (name, instead) in _FILES.items()),
    *(Refusal((F.OPTIMALITY_TEST, integers), ModelError,
        f"The optimality test needs a gradient, and with {_words(integers)} integer there is none.",
        "Use smc.certify.")
      for integers in _INTEGERS),
)

_WITH_PERIODS = (
    *(Refusal((option, F.PERIODS), OptionError,
        f"Option '{name}' is for two-stage models, and this has periods.", "Drop it.")
      for option, name in (_TUNING | {F.REDUCTION: "variance_reduction"}).items()),
    Refusal((F.WARMSTART, F.PERIODS), OptionError,
        "Option 'warmstart' is for two-stage models, and this has periods.",
        "To go on from an earlier solve, pass policy=."),
    *(Refusal((method, F.PERIODS), OptionError,
        f"method='{_words(method)}' is for two-stage models, and this has periods.",
        "Use 'nested' or 'extensive', or leave the method out.")
      for method in _methods(F.NESTED, F.EXTENSIVE)),
    Refusal((F.RISK, F.PERIODS, F.TOTAL_RISK, F.OPTIMISING), OptionError,
        "With periods, the CVaR of the total cost is not supported.",
        "smc.CVaR({total_risk}, nested=True) applies it in each period to all that is still to "
        "come, which is more cautious.",
        note="It needs `nested=True`."),
    Refusal((F.EVALUATE, F.PERIODS, F.RISK), OptionError,
        "A policy is evaluated by its mean cost, since a nested risk measure cannot be read from "
        "paths.",
        "Drop risk=, and use the evaluation's quantile.",
        note="It takes no `risk`."),
    Refusal((F.PERIODS, F.EXACT, F.ENDLESS), ModelError,
        "exact=True needs laws with finitely many outcomes, and this model has others.", OR_SAMPLE),
    Refusal((F.NESTED, F.PERIODS, F.INTEGER_RECOURSE), ModelError,
        "method='nested' cannot keep {integer_recourse} integer, and integers are never relaxed.",
        "Use method='extensive', which needs a small tree.",
        note="All Vars must be continuous."),
)

_WITH_CHANCE_CONSTRAINTS = (
    *(Refusal((option, F.CHANCE), OptionError,
        f"Option '{name}' {_WITH_CHANCE}", "Leave the option out.")
      for option, name in _TUNING.items()),
    *(Refusal((method, F.CHANCE), OptionError,
        f"method='{_words(method)}' {_WITH_CHANCE}",
        "They have methods of their own, and exact= chooses. Leave the option out.")
      for method in _methods(F.EXTENSIVE)),
    Refusal((F.REDUCTION, F.CHANCE, F.SERVICE), OptionError,
        "Option 'variance_reduction' cannot be combined with a chance constraint that holds "
        "second-stage Vars, as {service} does.",
        "Leave the option out."),
    Refusal((F.REDUCTION, F.CHANCE, F.OPTIMISING), OptionError,
        f"Outside smc.evaluate, option 'variance_reduction' {_WITH_CHANCE}",
        "Leave the option out.",
        note="`evaluate` takes it if the chance rows hold no second-stage Var."),
    *(Refusal((F.EXTENSIVE, F.CHANCE, sampled), OptionError,
        "method='extensive' solves the chance constraints {chance} over all scenarios, and "
        f"{option} asks for a sample.",
        _DROP_ONE)
      for sampled, option in ((F.SAMPLES, "'samples'"), (F.SAMPLED, "exact=False"))),
    Refusal((F.EXTENSIVE, F.CHANCE, F.ENDLESS), OptionError,
        f"method='extensive' with the chance constraints {{chance}} {_FINITE}",
        "Leave method out, and the model is solved by sampling.",
        note='It is the exact solve, `"big_m"`, so it needs finite laws and takes no `samples`.'),
    Refusal((F.CHANCE, F.EXACT, F.ENDLESS), ModelError,
        f"exact=True with chance constraints {_FINITE}", OR_SAMPLE),
)

_WITH_SQUARES = (
    Refusal((F.RISK, F.QUADRATIC, F.INTEGER_RECOURSE, F.OPTIMISING), ModelError,
        "risk= with a quadratic objective needs a continuous second stage, and "
        "{integer_recourse} is integer.",
        "Leave risk out, or make the objective piecewise linear.",
        note="The second stage must be continuous."),
    *(Refusal((F.QUADRATIC, F.CHANCE, F.RISK, exact, F.OPTIMISING), ModelError,
        f"{option} with the chance constraints {{chance}} cannot take risk= with a quadratic "
        "objective, since the extensive form would have quadratic constraints.",
        f"Leave {name} out, and the model is solved by sampling.",
        note="Under `risk` it is solved by sampling, even if the laws are finite.")
      for exact, name, option in
      ((F.EXACT, "exact", "exact=True"), (F.EXTENSIVE, "method", "method='extensive'"))),
    Refusal((F.EXTENSIVE, F.QUADRATIC, F.RISK), ModelError,
        "method='extensive' cannot take risk= with a quadratic objective, since its form would "
        "have quadratic constraints.",
        "Use method='lshaped'.",
        note="It takes no `risk`."),
    Refusal((F.START, F.QUADRATIC), ModelError,
        "start='{start}' decomposes a linear program, and this objective is quadratic.",
        "Leave start out."),
)

_WITH_TWO_STAGES = (
    Refusal((F.NESTED, F.TWO_STAGES), ModelError,
        "method='nested' is for a model with periods, and this has two stages.",
        "Call smc.stages(periods) on it, or use method='lshaped'."),
    Refusal((F.REDUCTION, F.GRADIENT, F.TWO_STAGES), ModelError,
        "variance_reduction works in method 'lshaped' and in smc.evaluate, but "
        "gradient='{gradient}' needs method 'series'.",
        "Leave variance_reduction out."),
)

_WITH_INTEGERS = (
    Refusal((F.CHANCE, F.INTEGER_RECOURSE, F.SAMPLED, F.OPTIMISING), ModelError,
        "Chance constraints with the integer second-stage Vars {integer_recourse} can only be "
        "solved over all scenarios, and integers are never relaxed.",
        "Give finite laws and exact=True, or make these Vars continuous.",
        note="A solve must be exact, under finite laws."),
    Refusal((F.REDUCTION, F.INTEGER_RECOURSE, F.OPTIMISING), ModelError,
        "variance_reduction in a solve needs a continuous second stage, and {integer_recourse} is "
        "integer.",
        "Leave variance_reduction out."),
    Refusal((F.REDUCTION, F.INTEGER_RECOURSE, F.DUAL_REDUCTION), ModelError,
        "variance_reduction='{reduction}' reuses the duals of one draw for others, and with "
        "{integer_recourse} integer there are none.",
        "Use 'additive', or leave the option out.",
        note='`evaluate` takes `"additive"`.'),
    *(Refusal((option, integers), ModelError,
        f"{subject} cannot keep {_words(integers)} integer in the {stage} stage, and integers are "
        "never relaxed.",
        f"Use method='lshaped' or 'extensive'{plain}.")
      for option, subject, plain in (
          (F.STEP, "The method that takes step=", " without step= or gradient="),
          (F.GRADIENT, "A method that takes gradient=", " without step= or gradient="),
          (F.SERIES, "method='series'", ""),
          (F.QUASIGRADIENT, "method='quasigradient'", ""))
      for integers, stage in _INTEGERS.items()),
)

_WHEN_INTEGRATING = (
    Refusal((F.RISK, F.EXACT, F.ENDLESS), ModelError,
        f"exact=True under 'risk' {_FINITE}", OR_SAMPLE),
    Refusal((F.INTEGER_RECOURSE, F.EXACT, F.ENDLESS), ModelError,
        f"exact=True with the integer second-stage Vars {{integer_recourse}} {_FINITE}", OR_SAMPLE),
    *(Refusal((option, F.EXACT, F.ENDLESS), ModelError,
        f"{name} works on scenarios, and exact=True integrates over {{endless}} without any.",
        "Leave one of the two out.")
      for option, name in
      ((F.EXTENSIVE, "method='extensive'"), (F.GRADIENT, "gradient='{gradient}'"))),
)
# fmt: on

# Where several apply, the earlier one has the cure that works.
REFUSALS: tuple[Refusal, ...] = (
    *_AMONG_OPTIONS,
    *_IN_A_MODEL,
    *_OF_CALLS,
    *_WITH_PERIODS,
    *_WITH_CHANCE_CONSTRAINTS,
    *_WITH_SQUARES,
    *_WITH_TWO_STAGES,
    *_WITH_INTEGERS,
    *_WHEN_INTEGRATING,
)
