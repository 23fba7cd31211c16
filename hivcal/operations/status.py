"""`hivcal status`: what a run has, what it lacks, and what finishes it. It only reads, so it works during a run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hivcal.errors import HivcalError
from hivcal.inputs.study.loading import FilePath
from hivcal.operations.run import commands
from hivcal.operations.run.sampling.stored import describe_missing, sample_command
from hivcal.store import freshness, locks
from hivcal.store.calls import Call
from hivcal.store.chunks import Chunks
from hivcal.store.folder import Folder
from hivcal.store.layout import FIT, LEDGERS, NEXT, READY, SCENARIOS, THE_REPORT
from hivcal.store.planning import Refuse, Reuse
from hivcal.store.record import FitStep, JsonObject, SampleStep, SimulateStep, read_record
from hivcal.store.sources import Sources

NOT_FINISHED = "not finished"


@dataclass(frozen=True)
class Shortfall:
    why: str
    remedy: Call


@dataclass
class Account:
    done: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    finish: list[str] = field(default_factory=list)

    def lacks(self, what: str, *remedies: Call | str) -> None:
        self.missing.append(what)
        self.finish += map(str, remedies)


def status(run: FilePath) -> JsonObject:
    """`done` and `missing` are lists of descriptions, and `finish` is a list of commands to run in that order.

    `stale` says why each result that is out of date is so. A stale fit isn't missing, as it may be kept on purpose.
    """
    record, folder, account = read_record(Path(run)), Folder(Path(run)), Account()
    steps = record.steps
    _add_inputs(account, folder)
    if steps.sample:
        _add_sample(account, folder, steps.sample)
    if step := steps.fit or steps.simulate:
        _add_posterior(account, folder, step)
    _add_results(account, folder)
    _add_replacement(account, folder)
    stale = freshness.stale_results(folder)
    following = None if account.missing else _next_command(folder, FIT in stale)
    return {
        "run": str(folder.path),
        "study": record.study,
        "status": record.status,
        "is_running": locks.is_in_use(folder.path),
        "is_finished": not account.missing,
        "done": account.done,
        "missing": account.missing,
        "finish": list(dict.fromkeys(account.finish)),
        "stale": stale,
        "next": following and str(following),
    }


def _next_command(folder: Folder, is_fit_stale: bool) -> Call | None:
    record = folder.record
    if is_fit_stale:
        return commands.of_the_whole_run(record, folder.path).adding(force=True)
    if not record.has_posterior and not record.steps.fit:
        return Call.of("fit", folder.path)
    if set(record.asked) - {THE_REPORT}:  # the results of an earlier fit
        return Call.of("update", folder.path)
    return Call.of("report", folder.path) if record.asked or freshness.is_report_behind(folder) else None


def _add_inputs(account: Account, folder: Folder) -> None:
    record = folder.record
    if changed := freshness.damaged_inputs(folder):
        call = commands.from_the_study(record.steps.all[0], record, folder.path)
        if call.name == "fit":  # whose fit may since have been replaced
            call = commands.of_the_whole_run(record, folder.path)
        account.lacks(f"inputs: {', '.join(changed)} damaged or edited", call)
    if (folder.path / READY).is_dir():
        account.lacks("new results are whole, and are still to be moved into place", _last_command(folder))


def _add_sample(account: Account, folder: Folder, step: SampleStep) -> None:
    lacking, draws, accepted = [], 0, 0
    for index, chunk in enumerate(Chunks.of(folder.path, step)):
        if chunk:
            draws += chunk.note.get("simulations", chunk.note["draws"])
            accepted += len(chunk.table)
        if not (chunk and chunk.note["is_whole"]):
            lacking.append(index)
    if draws:
        account.done.append(f"sample: {accepted:,} accepted from {draws:,} draws")
    if lacking:
        what, remedies = describe_missing(folder, step, lacking)
        account.lacks(f"sample: {what}", *remedies)
    elif not freshness.is_whole(folder, step):
        damaged = freshness.stored_step(folder, step).damaged
        account.lacks(f"sample: {_in_words(damaged)}", sample_command(folder, step))


def _add_posterior(account: Account, folder: Folder, step: FitStep | SimulateStep) -> None:
    record, stored = folder.record, freshness.stored_step(folder, step)
    name, decided = "fit" if isinstance(step, FitStep) else "simulate", freshness.plan_own_step(stored)
    if isinstance(decided, Reuse):
        account.done.append(f"{name}: {record.size or 0:,} sets. {record.verdict}")
    elif record.status != "nothing_accepted":
        why = f"stopped by {step.stopped_by}" if step.stopped_by else _in_words(stored.damaged)
        account.lacks(f"{name}: {why}", _last_command(folder).adding(force=isinstance(decided, Refuse) or None))


def _last_command(folder: Folder) -> Call:
    steps = folder.record.steps
    if steps.fit:
        return commands.in_place(steps.fit, folder.path)
    assert steps.first
    return commands.from_the_copy(steps.first, folder.record, folder.path, folder.path)


def _add_results(account: Account, folder: Folder) -> None:
    record, lacks, scenarios = folder.record, shortfalls(folder), []
    for name in {**record.results, **record.pending}:
        short_name = name.removeprefix(SCENARIOS)
        if name in lacks and name.startswith(SCENARIOS):
            scenarios.append(short_name if lacks[name].why == NOT_FINISHED else f"{short_name} ({lacks[name].why})")
        elif name.startswith(SCENARIOS):
            account.done.append(f"scenario: {short_name}")
        elif name == THE_REPORT and name not in lacks and freshness.is_report_behind(folder):
            account.done.append("report, from before the run last changed")
        elif name not in lacks and not name.startswith(LEDGERS):
            account.done.append(name)
    if scenarios:
        account.missing.append(f"scenarios: {', '.join(scenarios)}")
    account.missing += [f"{name}: {lack.why}" for name, lack in lacks.items() if not name.startswith(SCENARIOS)]
    account.finish += [str(lack.remedy) for lack in lacks.values()]


def shortfalls(folder: Folder) -> dict[str, Shortfall]:
    """The results of this fit that their own commands would make again, in an order in which they can be."""
    record, sources = folder.record, Sources(folder)
    found: dict[str, Shortfall] = {}
    for name in in_order({**record.results, **record.pending}):
        call = commands.of_result(record, name, folder.path)
        if name not in record.results:
            found[name] = Shortfall(NOT_FINISHED, call)
            continue
        stored = freshness.stored_result(sources, name)
        changed = [] if name == THE_REPORT else freshness.changed_ingredients(sources, name)
        parents = [one.name for one in freshness.ingredients_of(sources, name).values() if one.kind == "result"]
        if changed:
            why = f"stale, as {freshness.have_changed(changed)}"
        elif stored.damaged or not stored.is_complete:
            why = _in_words(stored.damaged if stored.is_complete else ())
        elif parent := next((one for one in parents if one in found and found[one].why.startswith("stale")), None):
            why = f"stale, as {parent} is"
        else:
            continue
        needs_force = stored.is_protected and bool(changed or not stored.is_complete)
        found[name] = Shortfall(why, call.adding(force=needs_force or None))
    return found


def in_order(names: Iterable[str]) -> list[str]:
    """Scenarios come first, as others are made from them, and the report comes last. A ledger is only a part."""
    whole = [name for name in names if not name.startswith(LEDGERS)]
    return sorted(whole, key=lambda name: (not name.startswith(SCENARIOS), name == THE_REPORT))


def _add_replacement(account: Account, folder: Folder) -> None:
    """Once it is finished, nothing else that the folder lacks matters."""
    with suppress(HivcalError):
        record = read_record(folder.path / NEXT)
        if step := record.steps.last:
            call = commands.from_the_study(step, record, folder.path)
            if "out" in call.options and record.steps.all[0].call == step.call:
                call = commands.from_the_copy(step, record, folder.path / NEXT, folder.path)
            account.finish.clear()
            what = "a run that was begun to replace this one, whose results are still the earlier ones"
            account.lacks(what, call.adding(force=step.is_forced or None))


def _in_words(damaged: Sequence[str]) -> str:
    return f"{', '.join(damaged)} damaged" if damaged else NOT_FINISHED
