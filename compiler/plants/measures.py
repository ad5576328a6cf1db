"""The measures of a model of independent groups. Each question goes to the groups that it reads, and no others."""

import math
from fractions import Fraction
from functools import partial

from relc.compiler.elimination.exact_totals import discount_rate
from relc.compiler.numeric.engine import Engine, refusing
from relc.compiler.numeric.measures import Measures
from relc.compiler.plants.engine import PlantEngine
from relc.compiler.plants.groups import Groups
from relc.compiler.plants.long_run import long_run_mean
from relc.compiler.plants.over_time import PlantCurve
from relc.compiler.point.values import Values
from relc.compiler.questions import Accrued, Asked, Elapsed, Entries, Events, Horizon, Question, Reached, TimeIn
from relc.compiler.rules.enumeration import TooManyStates
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import RelcError
from relc.dsl.syntax import Expr
from relc.runtime.errors import NoMethod, NotApplicable
from relc.runtime.problems import PlantProblem, TimeValue
from relc.runtime.process.reduction import reduce

_FEW_STATES, _FEW_MARKOV_STATES = 600, 100_000  # up to these, a product is solved sooner than its curves are integrated


class PlantMeasures(Measures):
    engine: PlantEngine

    def __init__(self, engine: Engine, values: Values) -> None:
        super().__init__(engine, values)
        self._of_parts: dict[Engine, Measures] = {}

    def answer(self, question: Question, node: Expr) -> Real:
        plant, reward = self.engine, question.reward
        if not plant.may_combine:
            return self._within(plant.everything, question, node)
        groups = plant.splitting.needed_for(question)
        if len(groups) <= 1:
            return self._within(groups or frozenset([0]), question, node)
        if isinstance(reward, Events) and not question.until:
            return sum(self._within(frozenset([group]), question, node) for group in groups)
        is_finite = question.horizon is not Horizon.TOTAL or question.discount  # or terms might be infinite both ways
        if isinstance(reward, Accrued) and is_finite:
            terms = list(plant.splitting.terms(reward.rate))
            if [own for _, own in terms] != [reward]:
                means = ((x, self.evaluate(Asked(question._replace(reward=own), span=node.span))) for x, own in terms)
                return sum((self.evaluate(amount) * mean for amount, mean in means if mean), Fraction(0))
        ways = [partial(way, groups, question, node) for way in (self._combined, self._within)]
        if plant.choice.forced:
            return ways[0]()
        first, second = ways[::-1] if self._is_small(groups, question) else ways
        try:
            with refusing(node.span, plant.choice):
                return first()
        except RelcError as refusal:
            try:
                return second()
            except (TooManyStates, NoMethod):
                raise refusal from None

    def _is_small(self, groups: Groups, question: Question) -> bool:
        if question.horizon in (Horizon.LONG_RUN, Horizon.AT):
            return False
        size, aged = self.engine.size_of(groups), self.engine.aged(groups)
        has_clocks = any(self.engine.within(frozenset([k])).space.process.laws for k in groups)
        if size > (_FEW_STATES if has_clocks else _FEW_MARKOV_STATES):
            return False
        return aged < 2 or not reduce(self.engine.within(groups).space.process).tangle

    def _within(self, groups: Groups, question: Question, node: Expr) -> Real:
        engine = self.engine.within(groups, question.until)
        if engine not in self._of_parts:
            self._of_parts[engine] = self.of_part(engine)
        return self._of_parts[engine].answer(question, node)

    def _combined(self, groups: Groups, question: Question, node: Expr) -> Real:
        time = self.time_of(question.time) if question.time else math.inf
        discount, model = float(discount_rate(self, question.discount)), self.values.model
        prices = needed_by(model, [question.reward.rate]) if isinstance(question.reward, Accrued) else ()
        key = question, time, discount, *(self.values[name] for name in prices if name in model.parameters)
        problem = PlantProblem(partial(self._combine, question, float(time), discount))
        found = self.engine.once(key, partial(self.engine.choice.solve, problem))
        is_sum = question.horizon is Horizon.UP_TO and not isinstance(question.reward, Reached)
        return self.estimated(found, time if is_sum else 1) if found.value < math.inf else math.inf

    def _combine(self, question: Question, time: float, discount: float) -> TimeValue:
        plant, values, (reward, horizon, _, until, *_) = self.engine, self.values, question
        match reward:
            case TimeIn(earning) | Accrued(earning) | Entries(earning) if horizon is Horizon.LONG_RUN:
                return long_run_mean(plant, values, earning, isinstance(reward, Entries))
            case Reached(goal) if goal == until and not question.is_timed:
                curve = PlantCurve(plant, values, None, until)
                going, reached, error = curve.at(time) if time < math.inf else curve.at_last
                return TimeValue(reached, going, error)
            case TimeIn(earning) | Accrued(earning):
                curve = PlantCurve(plant, values, earning, until)
            case Elapsed():
                curve = PlantCurve(plant, values, None, until)
            case _:
                raise NotApplicable("takes no events until a set, and no choice between two sets")
        if horizon is Horizon.AT:
            return curve.at(time)
        if time == math.inf and not discount and curve.at_last.value:
            if isinstance(reward, Elapsed) and not question.is_timed:
                return TimeValue(math.inf, math.inf, 0.0)
            raise NotApplicable("takes no total until a set that may never be reached")
        return curve.total(time, discount, question.is_timed)
