"""The report's commands make the runs that it lacks."""

import itertools
import shlex

from hydra.core.override_parser.overrides_parser import OverridesParser
from made_up_runs import cells_of, job, uber_job

from fyinv.experiments.report import missing
from fyinv.experiments.report.evidence.claims import of_paper


def jobs_of(command):
    """Return made-up jobs for those that a command would run."""
    overrides = OverridesParser.create().parse_overrides(shlex.split(command)[3:])
    choices = {o.key_or_group: list(o.sweep_iterator()) if o.is_sweep_override() else [o.value()] for o in overrides}
    for values in itertools.product(*choices.values()):
        own = dict(zip(choices, values, strict=True))
        made = {"method": own["method"], "errors": [1] * own["replications"]}
        if own["problem"] == "uber":
            yield uber_job(**made, years=own["problem.years"])
        else:
            design = {"problem": own["problem"], "noise": own["noise"], "sizes": own["sample_size.values"]}
            yield job(**made, **design, lams=[own["method.lam"]] if "method.lam" in own else None)


def test_the_commands_fill_every_gap_and_repeat_nothing():
    first = job(errors=[1] * 100)
    assert "repeats 4 of the 1,150 published figures" in missing.shortfall(cells_of(first))
    rest = [made for command in missing.commands(cells_of(first)) for made in jobs_of(command)]
    cells = cells_of(first, *rest)
    assert sum(cell.fits for cell in cells) == sum(len(made.rows) for made in (first, *rest))
    assert missing.commands(cells) == [] and missing.shortfall(cells) == ""


def test_every_claim_has_a_command():
    assert all(claim.command.startswith("fyinv run experiment=") for claim in of_paper([]))
