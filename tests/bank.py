"""Problems whose optima were computed without pyomo_smc, by name."""

from problems import capacity, case_studies, rare_events, scheduling, simple_recourse

BANK = {
    problem.name: problem
    for problem in (
        case_studies.NEWSVENDOR,
        *case_studies.MANPOWER,
        *case_studies.POWER_PLANT,
        capacity.MACHINES,
        capacity.ELECTRICITY,
        capacity.ELECTRICITY_INCOMPLETE,
        simple_recourse.AIRCRAFT,
        simple_recourse.BLEND,
        *simple_recourse.PRODUCT_MIX,
        simple_recourse.STOCKING,
        scheduling.SCHEDULING,
        rare_events.LOGNORMAL,
        rare_events.OUTAGE,
    )
}
FINITE = [name for name, problem in BANK.items() if problem.finite]
CONTINUOUS = [name for name, problem in BANK.items() if not problem.finite]
