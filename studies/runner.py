"""Many runs: checked first, then done on Dask or in this process, and resumed if interrupted."""

import hashlib
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from ..analysis.storage.files import PathLike, check_output, input_paths
from ..errors import ChronogridWarning, InputError, RunError
from ..scenarios.caps import MAX_RUNS, MAX_WORKERS
from .job import Job, Outcome, Parcel, failure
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

    @contextmanager
    def run(self, labels: Sequence[str], job: Callable[[int], Job]) -> Iterator[list[Outcome]]:
        """The outcome of `job(n)` for each label. The journal stays until the block has ended.

        Each job is made twice, to be checked and to be sent, so that few are in memory at a time.
        """
        fingerprints, outcomes = self._check(labels, job)
        whole = hashlib.sha256("".join(fingerprints.values()).encode()).hexdigest()
        with open_journal(self.output, whole) as journal:
            if self.resume:
                self._take_up(journal, fingerprints, outcomes)
            try:
                self._finish(journal, fingerprints, outcomes, job, len(labels))
            except (KeyboardInterrupt, RunError) as stop:
                if journal.file and outcomes:
                    done = f"{len(outcomes)} of {len(labels)} runs are done"
                    stop.add_note(f"{done}. Start the same study again to resume it.")
                raise
            ordered = [outcomes[number] for number in range(len(labels))]
            _refuse_if_all_failed(labels, ordered)
            for message in dict.fromkeys(m for one in ordered for m in one.pop("warnings", ())):
                warnings.warn(message, ChronogridWarning, stacklevel=4)
            for outcome in ordered:
                outcome.pop("bad_input", None)
            yield ordered
            # With an output to name them by, the good runs wait for the failed ones to be mended.
            journal.keep = self.output is not None and any("error" in one for one in ordered)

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
            if self.output is not None:
                check_output(self.output, input_paths(made.scenario))
            fingerprints[number] = made.fingerprint()
        if not fingerprints:
            _refuse_if_all_failed(labels, list(refused.values()))
        if refused:
            first = min(refused)
            warnings.warn(
                f"{len(refused)} of {len(labels)} runs are left out for bad input. "
                f"The first is {labels[first]}: {refused[first]['error']}",
                ChronogridWarning,
                stacklevel=5,
            )
        return fingerprints, refused

    def _take_up(
        self, journal: Journal, fingerprints: dict[int, str], outcomes: dict[int, Outcome]
    ) -> None:
        kept = {
            n: dict(journal.done[one]) for n, one in fingerprints.items() if one in journal.done
        }
        if kept:
            message = f"Resuming: {len(kept)} of {len(fingerprints)} runs were done before."
            warnings.warn(message, ChronogridWarning, stacklevel=5)
        outcomes |= kept

    def _finish(
        self,
        journal: Journal,
        fingerprints: dict[int, str],
        outcomes: dict[int, Outcome],
        job: Callable[[int], Job],
        total: int,
    ) -> None:
        report = self.progress or (lambda done, total: None)
        report(len(outcomes), total)
        numbers = [number for number in fingerprints if number not in outcomes]
        with closing(self._outcomes(numbers, job)) as coming:
            for number, outcome in coming:
                outcomes[number] = outcome
                if "error" not in outcome:
                    journal.add(fingerprints[number], outcome)
                report(len(outcomes), total)

    def _outcomes(
        self, numbers: list[int], job: Callable[[int], Job]
    ) -> Generator[tuple[int, Outcome], None, None]:
        if self.workers == 0:
            yield from ((number, job(number).do()) for number in numbers)
        elif numbers:
            from .cluster import connect, outcomes

            compiled: set[str] = set()

            def packed(number: int) -> Parcel:
                made = job(number)
                if self.scheduler is None and made.method.name not in compiled:
                    made.compile()  # here and once, or else every worker would
                    compiled.add(made.method.name)
                return made.pack()

            with connect(self.scheduler, self.workers, len(numbers)) as client:
                yield from outcomes(client, numbers, packed)


def check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"the study has {runs:,} runs, above the limit of {MAX_RUNS:,}. "
            "Give fewer values or seeds."
        )


def _refuse_if_all_failed(labels: Sequence[str], outcomes: Sequence[Outcome]) -> None:
    if all("error" in one for one in outcomes):
        kind = InputError if all(one["bad_input"] for one in outcomes) else RunError
        raise kind(f"{outcomes[0]['error']}\nEvery run failed; this was {labels[0]}.")
