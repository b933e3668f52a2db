"""The thesis's set-ups for BTMS and BITA (sections 7.6 and 7.7), and its claims."""

from ...common.arrays import Floats
from ..design import Case, Claim, Method, Study, Table
from ..verdicts import Finding, claim, every, falling, less, rising, runs
from .sharing_runs import EQUAL_TASKS, GRAPHS, LIVES

_FIELD = {"field.nodes": 350, "sensor.reach": 50, "radio.range": 100}
# The thesis says that MTMS keeps a task off its inputs' motes. Our control lifts that.
_FREE = "MTMS, free to join inputs"
_RULES = {"BTMS": "btms", "MTMS": "mtms", _FREE: "mtms-free"}
_COMPUTING, _TALKING = (1, 2, 4), (1, 10)
_TASK_COUNTS = (8, 16, 24)
_WARY = ", reserve 30%"  # the thesis gives no threshold, and ours is a tenth of a battery
_SIZES, _EQUAL_COUNTS = (1, 3, 5, 7), (50, 100, 200)


def btms_study() -> Study:
    def case(label: str, kind: str, rules: dict[str, str], **options: float) -> Case:
        return Case(
            label,
            "rsns",
            _FIELD,
            tuple(Method(name, kind, rule, options=options) for name, rule in rules.items()),
        )

    cases = (
        case(
            "random graphs", LIVES, {"BTMS": "btms", "Min-Min": "min-min", "single node": "single"}
        ),
        *(
            case(f"surveillance, bits x{t}", GRAPHS, _RULES, watches=True, talking=t)
            for t in _TALKING
        ),
        *(
            case(f"cycles x{c}, bits x{t}", GRAPHS, {"BTMS": "btms"}, computing=c, talking=t)
            for c in _COMPUTING
            for t in _TALKING
        ),
        *(
            case(f"{count} tasks", LIVES, _RULES, tasks=count, battery_j=0.02)
            for count in _TASK_COUNTS
        ),
        *(
            case(
                f"{count} tasks{_WARY}",
                LIVES,
                {"BTMS": "btms", "MTMS": "mtms"},
                tasks=count,
                battery_j=0.02,
                reserve_share=0.3,
            )
            for count in _TASK_COUNTS
        ),
    )
    return Study("btms", cases, 60, 0, _judge_btms)


def _judge_btms(table: Table) -> list[Claim]:
    def of(case: str, name: str, metric: str) -> Floats:
        return runs(table[case, name], metric)

    def lower(case: str, one: str, other: str, metric: str, unit: str = "") -> Finding:
        return less(of(case, one, metric), of(case, other, metric), unit)

    def against_mtms(metric: str, unit: str) -> dict[str, Finding]:
        return {
            f"bits x{t}": lower(f"surveillance, bits x{t}", "BTMS", "MTMS", metric, unit)
            for t in _TALKING
        }

    def as_good(metric: str, unit: str) -> Finding:
        free, own = (of("surveillance, bits x1", name, metric) for name in (_FREE, "BTMS"))
        return less(free, own, unit, -0.05)

    def with_load(metric: str, unit: str) -> Finding:
        by_cycles = [of(f"cycles x{c}, bits x1", "BTMS", metric) for c in _COMPUTING]
        by_bits = [of(f"cycles x1, bits x{t}", "BTMS", metric) for t in _TALKING]
        return every([rising(by_cycles, unit), rising(by_bits, unit)])

    def outlives(ending: str) -> Finding:
        lives = (
            (
                of(f"{n} tasks", "MTMS", "graphs_in_a_life"),
                of(f"{n} tasks{ending}", "BTMS", "graphs_in_a_life"),
            )
            for n in _TASK_COUNTS
        )
        return every([less(*pair) for pair in lives])

    def on_random(rival: str, metric: str, unit: str) -> Finding:
        return lower("random graphs", "BTMS", rival, metric, unit)

    return [
        claim(
            "BTMS finishes the surveillance graph sooner than MTMS",
            "25.5 ms against 44.3",
            against_mtms("finish_ms", " ms"),
        ),
        claim("It takes less energy", "2.30 mJ against 2.47", against_mtms("energy_mj", " mJ")),
        claim(
            "Its time rises with the cycles, and with the bits",
            "rises",
            with_load("finish_ms", " ms"),
        ),
        claim("So does its energy", "rises", with_load("energy_mj", " mJ")),
        claim(
            "MTMS maps fewer graphs in a life, of 8, 16 and 24 tasks",
            "fewer",
            {"a reserve of 10%": outlives(""), "a reserve of 30%": outlives(_WARY)},
        ),
        claim(
            "MTMS comes within 5% of BTMS's time and energy once a task may join its inputs",
            None,
            every([as_good("finish_ms", " ms"), as_good("energy_mj", " mJ")]),
        ),
        claim(
            "Given the same reserve of 30%, MTMS still maps fewer graphs in a life",
            None,
            {
                f"{n} tasks": lower(f"{n} tasks{_WARY}", "MTMS", "BTMS", "graphs_in_a_life")
                for n in _TASK_COUNTS
            },
        ),
        claim(
            "BTMS takes less energy than Min-Min", None, on_random("Min-Min", "energy_mj", " mJ")
        ),
        claim(
            "BTMS finishes sooner than one mote", None, on_random("single node", "finish_ms", " ms")
        ),
    ]


def bita_study() -> Study:
    cases = tuple(
        Case(
            f"{count} tasks",
            "rsns",
            _FIELD,
            tuple(
                Method(f"group of {size}", EQUAL_TASKS, str(size), options={"tasks": count})
                for size in _SIZES
            ),
        )
        for count in sorted(_EQUAL_COUNTS, key=lambda count: count != 100)
    )
    return Study("bita", cases, 20, 0, _judge_bita)


def _judge_bita(table: Table) -> list[Claim]:
    def of(count: int, size: int, metric: str = "finish_s") -> Floats:
        return runs(table[f"{count} tasks", f"group of {size}"], metric)

    return [
        claim(
            "The time to finish falls with groups of 1, 3, 5 and 7",
            "falls",
            falling([of(100, size) for size in _SIZES], " s"),
        ),
        claim(
            "The energy left unused at the first death falls with them",
            "falls",
            falling([of(100, size, "energy_left_share") for size in _SIZES]),
        ),
        claim(
            "The time rises with 50, 100 and 200 tasks, for a group of 5",
            "rises",
            rising([of(count, 5) for count in _EQUAL_COUNTS], " s"),
        ),
    ]
