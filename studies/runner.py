"""Many runs: checked first, then done on Dask or in this process, and resumed if interrupted."""

import hashlib
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ..analysis.storage.files import PathLike, check_output, input_paths
from ..analysis.study import Study
from ..errors import ChronogridWarning, InputError, RunError
from ..scenarios.caps import MAX_RUNS, MAX_WORKERS
from ..scenarios.scenario import Scenario
from .job import Job, Outcome, Parcel, error_of, failure
from .journal import Journal, open_journal

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Runner:
    workers: int | None  # None: one for each core; 0: no cluster, but this process
    scheduler: str | None
    output: PathLike | None
    resume: bool
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers is for a local cluster. Give it or scheduler, not both.")
        if not 0 <= (self.workers or 0) <= MAX_WORKERS:
            raise InputError(f"workers is {self.workers}. Give 0 to {MAX_WORKERS}.")
        if self.output is not None and str(self.output).lower().endswith((".csv", ".xlsx")):
            raise InputError(f"{self.output}: the output is an HDF5 file. For a table, use --csv.")

    def without_default_cluster(self) -> "Runner":
        """For work that a cluster would only delay: it gets one only if the user asks."""
        unasked = self.workers is None and self.scheduler is None
        return replace(self, workers=0) if unasked else self

    def check_output(self, scenarios: Iterable[Scenario]) -> None:
        if self.output is not None:
            check_output(self.output, [path for one in scenarios for path in input_paths(one)])

    def conclude(self, study: Study, messages: Iterable[str] = ()) -> None:
        """Warn the study's caller once of each message, and write the output."""
        for message in dict.fromkeys(messages):
            warnings.warn(message, ChronogridWarning, stacklevel=3)
        if self.output is not None:
            study.save(self.output)

    @contextmanager
    def run(self, labels: Sequence[str], job: Callable[[int], Job]) -> Iterator[list[Outcome]]:
        """The outcome of `job(n)` for each label. The journal stays until the block has ended.

        Each job is made twice, to be checked and to be sent, so that few are in memory at a time.
        """
        fingerprints, outcomes = self._check(labels, job)
        with self.session(fingerprints, len(fingerprints), len(labels)) as session:
            if kept := sum(one in session.kept for one in fingerprints.values()):
                message = f"Resuming: {kept} of {len(fingerprints)} runs were done before."
                warnings.warn(message, ChronogridWarning, stacklevel=4)
            session.done = len(outcomes)
            outcomes |= session.run(fingerprints, job)
            session.close_cluster()
            ordered = [outcomes[number] for number in range(len(labels))]
            refuse_if_all_failed(labels, ordered)
            for message in dict.fromkeys(m for one in ordered for m in one.pop("warnings", ())):
                warnings.warn(message, ChronogridWarning, stacklevel=4)
            for outcome in ordered:
                outcome.pop("bad_input", None)
            yield ordered
            session.failed = any("error" in one for one in ordered)

    @contextmanager
    def session(self, facts: object, at_once: int, total: int | None) -> Iterator["Session"]:
        """One journal and one cluster for batches of up to `at_once` runs, `total` in all.

        The `repr` of `facts` tells this study's journal from those of others.
        """
        fingerprint = hashlib.sha256(repr(facts).encode()).hexdigest()
        with open_journal(self.output, fingerprint) as journal:
            session = Session(self, journal, at_once, total)
            try:
                yield session
            except (KeyboardInterrupt, RunError) as stop:
                if text := session.how_to_resume(isinstance(stop, KeyboardInterrupt)):
                    stop.add_note(text)
                raise
            finally:
                session.close_cluster()
            # With an output to name them by, the good runs wait for the failed ones to be mended.
            journal.keep = self.output is not None and session.failed

    def _check(
        self, labels: Sequence[str], job: Callable[[int], Job]
    ) -> tuple[dict[int, str], dict[int, Outcome]]:
        """The fingerprints of the jobs that can run, and the failures of the others."""
        fingerprints, refused = {}, {}
        for number in range(len(labels)):
            try:
                made = job(number)
            except InputError as error:
                refused[number] = failure(error)
                continue
            self.check_output([made.scenario])
            fingerprints[number] = made.fingerprint()
        if not fingerprints:
            refuse_if_all_failed(labels, list(refused.values()))
        if refused:
            first = min(refused)
            warnings.warn(
                f"{len(refused)} of {len(labels)} runs are left out for bad input. "
                f"The first is {labels[first]}: {refused[first]['error']}",
                ChronogridWarning,
                stacklevel=5,
            )
        return fingerprints, refused


class Session:
    """Batches of runs. The cluster starts with the first run that the journal does not have."""

    def __init__(self, runner: Runner, journal: Journal, at_once: int, total: int | None) -> None:
        self.kept = journal.done if runner.resume else {}
        self.done, self.expected, self.failed = 0, total or 0, False
        self._runner, self._journal, self._at_once, self._total = runner, journal, at_once, total
        self._cluster = ExitStack()
        self._client: Any = None
        self._compiled: set[str] = set()
        self._asked: set[str] = set()

    def run(self, fingerprints: Mapping[int, str], job: Callable[[int], Job]) -> dict[int, Outcome]:
        """The outcome of `job(n)` for each n of `fingerprints`."""
        outcomes = {n: dict(self.kept[one]) for n, one in fingerprints.items() if one in self.kept}
        if outcomes and not self.done and self._total is None:
            message = f"Resuming: {len(self.kept)} runs were done before."
            warnings.warn(message, ChronogridWarning, stacklevel=2)
        self.expected = max(self.expected, self.done + len(fingerprints))
        self.done += len(outcomes)
        numbers = [number for number in fingerprints if number not in outcomes]
        self._asked |= set(fingerprints.values())
        self.report()
        with closing(self._outcomes(numbers, job)) as coming:
            for number, outcome in coming:
                outcomes[number] = outcome
                if "error" not in outcome:
                    self._journal.add(fingerprints[number], outcome)
                self.done += 1
                self.report()
        return outcomes

    def run_all(self, jobs: Sequence[Job]) -> list[Outcome]:
        outcomes = self.run(dict(enumerate(job.fingerprint() for job in jobs)), jobs.__getitem__)
        return [outcomes[number] for number in range(len(jobs))]

    def finish(self) -> None:
        """No more runs will come, however many were expected."""
        self.close_cluster()
        self.expected = self.done
        self.report()

    def how_to_resume(self, stopped: bool) -> str:
        """It counts only the runs that the journal holds: no failure, and none that was cut off."""
        held = self._journal.held
        done = len(held & self._asked if self._total else held)
        if not (done or (stopped and self._journal.file)):
            return ""
        count = f"{done} of {self._total}" if self._total else done
        again = "again" if self._runner.resume else "again, without --restart,"
        verb = "run is" if count == 1 else "runs are"
        return f"{count} {verb} done. Start the same study {again} to resume it."

    def report(self) -> None:
        if self._runner.progress:
            self._runner.progress(self.done, self.expected)

    def close_cluster(self) -> None:
        self._cluster.close()
        self._client = None

    def _outcomes(
        self, numbers: list[int], job: Callable[[int], Job]
    ) -> Generator[tuple[int, Outcome], None, None]:
        runner = self._runner
        if runner.workers == 0:
            yield from ((number, job(number).do()) for number in numbers)
        elif numbers:
            from .cluster import connect, outcomes

            def packed(number: int) -> Parcel:
                made = job(number)
                kernels = f"{made.method.name} {type(made.task)}"
                if runner.scheduler is None and kernels not in self._compiled:
                    made.compile()  # here and once, or else every worker would
                    self._compiled.add(kernels)
                return made.pack()

            if self._client is None:
                jobs = min(self._at_once, len(numbers)) if self._total else self._at_once
                cluster = connect(runner.scheduler, runner.workers, jobs)
                self._client = self._cluster.enter_context(cluster)
            yield from outcomes(self._client, numbers, packed)


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the study has {runs:,} runs, above the limit of {MAX_RUNS:,}. "
            "Give fewer values or seeds."
        )


def refuse_if_all_failed(labels: Sequence[str], outcomes: Sequence[Outcome]) -> None:
    if all("error" in one for one in outcomes):
        message = f"{outcomes[0]['error']}\nEvery run failed; this was {labels[0]}."
        raise error_of(outcomes, message)
