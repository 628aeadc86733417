"""The parts that a class of problem hands to the driver."""

from abc import ABC, abstractmethod
from typing import Any, Generic

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.certificate import Certificate
from pyomo_smc.certificate.evaluators.base import Evaluator
from pyomo_smc.certificate.stochastic_constraints import StochasticConstraints
from pyomo_smc.driver.answer import Answer
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.exchange import Proposals, Solution, Verdict
from pyomo_smc.run.problem import Problem
from pyomo_smc.run.state import Run

Rows = tuple[int, ...] | None
"""The second-stage rows whose duals are to be recorded, or None if no draws are recorded."""


class Formulation(ABC, Generic[Solution]):
    """One job's problem, scaled, with its options resolved. It runs no loop of its own.

    Attributes
    ----------
    start
        The scaled first-stage decision from which the solvers' first bases come.
    given
        The solution to certify or evaluate, if that is the job.
    """

    problem: Problem
    options: Options
    start: Floats
    given: Solution | None = None

    @abstractmethod
    def open(self) -> None:
        """Find where a solve begins, before there are any workers."""

    @abstractmethod
    def certificate(self, run: Run) -> Certificate[Solution]:
        """Put an evaluator, a gap estimator and the stochastic constraints together."""

    @abstractmethod
    def propose(self, certificate: Certificate[Solution]) -> Proposals[Solution]:
        """Run the method."""

    @abstractmethod
    def propose_given(self, certificate: Certificate[Solution]) -> Proposals[Solution]:
        """Propose the given solution, with ever more effort for its bound."""

    @abstractmethod
    def evaluator(self, run: Run, record: Rows) -> Evaluator[Solution]:
        """Return an evaluator that keeps the draws' spread, and the draws if they are recorded."""

    def constraints(self, run: Run) -> StochasticConstraints[Solution]:
        """Return the check of the stochastic constraints."""
        return StochasticConstraints()

    @abstractmethod
    def with_solution(self, answer: Answer, run: Run, verdict: Verdict[Solution]) -> Answer:
        """Add a solution of which something has been shown, in the user's terms."""

    @abstractmethod
    def with_fallback(self, answer: Answer, run: Run | None) -> Answer:
        """Add the best solution there is, if nothing has been shown of any."""

    def confirmed(self, answer: Answer, certificate: Certificate[Any]) -> Answer:
        """Do what is left once the run has ended, while it still has its workers."""
        return answer
