"""``fyinv fit``: from a problem file and a table to weights, their accuracy and a saved model."""

import math
import warnings
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from fyinv._support.atomic import replacing
from fyinv.baselines import Constant
from fyinv.commands._applying import accuracy
from fyinv.commands._checking import as_records, named
from fyinv.commands._choices import unlike_a_logit
from fyinv.commands._inference import likelihoods, weights_and_ratios
from fyinv.commands._inputs import account, located, pass_on_warnings, read_rows, reading_options, say, warn
from fyinv.commands._report.page import as_html
from fyinv.commands._report.text import as_text
from fyinv.commands._routes import shortest_accuracy
from fyinv.commands._trees import about_trees
from fyinv.commands.observations import chosen_estimator, with_named_bounds
from fyinv.errors import FitWarning, FyinvError, InputError
from fyinv.estimators.base import Estimator
from fyinv.estimators.splitting import shuffled_units
from fyinv.files.layouts import make_layout
from fyinv.files.layouts.base import Layout, Rows
from fyinv.files.layouts.choices import Choices
from fyinv.files.layouts.routes import Routes
from fyinv.files.spec import read_spec
from fyinv.parametric.planning.formats import file_format
from fyinv.tables.names import quote
from fyinv.tables.output import check_outputs, check_text_name, emit, to_json

# Accuracy is known well enough from this many observations, so the second fit stays cheap.
_HOLDOUT_SAMPLE = 50_000
# Above this many entries of observed decisions, a bootstrap would take minutes that nobody asked for.
_BOOTSTRAP_ENTRIES = 200_000
_MOST_STRAYS_LISTED = 1000


def fit(options: Namespace) -> None:
    """Fit on all rows, measure a second fit on held-out rows, then save and print."""
    if "-" in (options.output, options.report):
        raise InputError("-o and --report need a file's name; --json prints the weights for a script")
    outputs, inputs = [options.output, options.report, options.write], [options.problem, options.data]
    check_outputs(outputs, inputs)
    check_text_name(options.output, "JSON")
    check_text_name(options.report, "HTML")
    layout = make_layout(read_spec(options.problem, options.encoding))
    kind, settings = chosen_estimator(layout, options.estimator)
    tables = layout.open_files(Path(options.problem).parent, reading_options(options))
    check_outputs(outputs, [*(table.path for table in tables), *layout.other_paths()])
    if options.write and not (layout.other_paths() and file_format(options.write) and kind is not Constant):
        raise InputError("--write needs learned costs of 'layout: model', and a name that ends in .lp or .mps")
    layout.takes_gaps = kind._takes_gaps and not options.drop_bad_rows
    for table in tables:
        say(options, account(table))
        pass_on_warnings(table)
    table, rows, dropped = read_rows(options, layout, observed=True, training=True)
    for column, levels in layout.categories().items():
        listed = ", ".join(map(quote, levels[:10])) + ", ..." * (len(levels) > 10)
        say(options, f"Column {quote(column)} has {len(levels):,} categories: {listed}.")

    layout.ratios()  # A slip in a name should not wait for the fit.
    model = kind(layout.problem(), **with_named_bounds(settings, layout))
    say(options, f"Fitting {kind.__name__} to {len(rows):,} {layout.noun}.")
    with located(table, rows), named(model, layout, table, rows):
        _fit(model, rows, progress=not options.quiet)
    if model.status_ != "ok":
        warn(f"the fit's status is {model.status_}: {model.message_}")
    doubts = unlike_a_logit(model) if isinstance(layout, Choices) else []
    for doubt in doubts:
        warn(doubt)
    may_refit = options.intervals or math.prod(rows.Y.shape) <= _BOOTSTRAP_ENTRIES
    result = {
        "estimator": kind.__name__,
        "status": model.status_,
        "message": model.message_,
        "observations": len(rows),
        "dropped_rows": dropped,
        "remarks": [*table.reading.warnings, *layout.remarks(rows), *doubts],
        "sense": layout.sense,
        "theta": layout.theta(model) if hasattr(model, "theta_") else None,
        **weights_and_ratios(model, layout, rows, options, may_refit),
        "noise": getattr(model, "noise_source_", None),
        "stray_rows": [table.where(rows.starts[row]) for row in getattr(model, "strays_", [])[:_MOST_STRAYS_LISTED]],
        **about_trees(model, layout),
        **likelihoods(model, layout, rows),
        "checks": as_records(model.checks_) if hasattr(model, "checks_") else [],
    }
    result["held_out"], second = _held_out(model, layout, rows, options)
    layout.attach(model)
    with ExitStack() as stack:
        # The page moves into place last, so a failure leaves both earlier outputs as they were.
        if options.report:
            sources = [account(each) for each in (*tables, table)]
            page = as_html(result, layout, model, second or (model, rows), sources, options.errors == "classical")
            stack.enter_context(replacing(options.report)).write_text(page, "utf-8", "replace")
        if options.write:
            model.write(options.write)
        if options.output:
            model.save(options.output)
    emit(to_json(result) if options.json else as_text(result, layout), None)
    say(options, f"Saved the model to {options.output}." if options.output else "Not saved: -o FILE saves the model.")


def _fit(model: Any, rows: Rows, progress: bool) -> Any:
    talks = "verbose" in model.get_params(deep=False)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the status says the same
        model.set_params(**{"verbose": progress} if talks else {})
        model.fit(rows.U, rows.Y, rows.weights, rows.groups, sampling_weight=rows.sampling, **rows.per_row)
    return model.set_params(**{"verbose": False} if talks else {})


def _held_out(model: Estimator, layout: Layout, rows: Rows, options: Namespace) -> tuple[Any, Any]:
    """Refit on a seeded part of the rows, whole groups at a time. Return the measures, and that fit with the rest."""
    if options.holdout == 0:
        return None, None
    rng = np.random.default_rng(0)
    sample = np.sort(rng.choice(len(rows), min(len(rows), _HOLDOUT_SAMPLE), replace=False))
    sample = sample[rows.importance[sample] > 0]
    places = shuffled_units(sample, rows.groups, rng)
    held = places < round(options.holdout * (places.max() + 1))
    if held.all() or not held.any():
        warn("too few observations to hold some out, so accuracy was not measured")
        return None, None
    train, test = rows.take(sample[~held]), rows.take(sample[held])
    say(options, f"Refitting to {len(train):,} of them, to measure accuracy on {len(test):,} others.")
    try:
        rivals = {"model": clone(model), "constant": Constant(model.problem)}
        measured = {
            name: accuracy(_fit(rival, train, not options.quiet), layout, test) for name, rival in rivals.items()
        }
    except FyinvError as error:
        warn(f"accuracy was not measured, because the second fit failed: {error}")
        return None, None
    if isinstance(layout, Routes):
        measured["shortest"] = shortest_accuracy(layout, test)
    return {"observations": len(test), "fitted_on": len(train), **measured}, (rivals["model"], test)
